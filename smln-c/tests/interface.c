/* Every function of smln.h, with good and bad input. It is valid C99 and C++, and writes in the working folder. */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "smln.h"

#if SMLN_VERSION_MAJOR == 0 && SMLN_VERSION_MINOR < 2
#error "the version macros are missing"
#endif

#define HOLDS(condition) \
  ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s; %s\n", __LINE__, #condition, smln_message()), exit(1)))
#define SUCCEEDS(call) HOLDS((call) == SMLN_OK)
#define FAILS(call, status, words) HOLDS((call) == (status) && strstr(smln_message(), (words)))
#define EACH(t, y, x) for (int t = 0; t < T; t++) for (int y = 0; y < Y; y++) for (int x = 0; x < X; x++)

enum { T = 23, Y = 17, X = 19, RANK = 3, GHOSTS = 2, ENTRIES = T * Y * X };
static const size_t SHAPE[3] = {T, Y, X}, GROWING[3] = {SMLN_GROWS, Y, X}, RANKS[3] = {RANK, RANK, RANK};
static double data[T][Y][X];

static smln_array plain(const void *values, int precision, int order, size_t axes, const size_t *shape) {
  smln_array array = {values, precision, order, axes, shape, NULL};
  return array;
}

static smln_sketch *created(const size_t *shape, int precision, int order, uint64_t seed) {
  smln_sketch *sketch;
  SUCCEEDS(smln_sketch_create(3, shape, RANKS, precision, order, seed, 0, &sketch));
  return sketch;
}

static double *flat_of(const smln_sketch *sketch, size_t *len) {
  smln_description found;
  SUCCEEDS(smln_sketch_describe(sketch, &found));
  double *flat = (double *)malloc((*len = found.flat_len) * sizeof(double));
  SUCCEEDS(smln_sketch_to_flat(sketch, flat, SMLN_F64, *len));
  return flat;
}

/* The largest difference between the data and the sketch's result. It frees the sketch. */
static double largest_error(smln_sketch *sketch) {
  static double core[RANK][RANK][RANK], in_t[T][RANK], in_y[RANK][Y];
  static float in_x[X][RANK];
  smln_result *result;
  smln_description found;
  double largest = 0;
  SUCCEEDS(smln_sketch_recover(sketch, NULL, 0, &result));
  SUCCEEDS(smln_result_describe(result, &found));
  HOLDS(found.axes == 3 && !memcmp(found.shape, SHAPE, sizeof SHAPE) && !memcmp(found.ranks, RANKS, sizeof RANKS));
  SUCCEEDS(smln_result_core(result, core, SMLN_F64, SMLN_FORTRAN_ORDER, RANK * RANK * RANK));
  SUCCEEDS(smln_result_factor(result, 0, in_t, SMLN_F64, SMLN_C_ORDER, T * RANK));
  SUCCEEDS(smln_result_factor(result, 1, in_y, SMLN_F64, SMLN_FORTRAN_ORDER, Y * RANK));
  SUCCEEDS(smln_result_factor(result, 2, in_x, SMLN_F32, SMLN_C_ORDER, X * RANK));
  EACH(t, y, x) {
    double value = -data[t][y][x];
    for (int term = 0; term < RANK * RANK * RANK; term++) {
      int a = term / (RANK * RANK), b = term / RANK % RANK, c = term % RANK;
      value += core[c][b][a] * in_t[t][a] * in_y[b][y] * in_x[x][c];
    }
    if (!(fabs(value) <= largest)) largest = fabs(value);
  }
  SUCCEEDS(smln_result_free(result));
  SUCCEEDS(smln_sketch_free(sketch));
  return largest;
}

static void blocks_of_every_kind(int precision, int order) {
  static float turned[X][Y][T];
  static double padded[Y + 2 * GHOSTS][X + 2 * GHOSTS];
  smln_sketch *sketch = created(SHAPE, precision, order, 0);
  EACH(t, y, x) turned[x][y][t] = (float)data[t][y][x];
  smln_array whole = plain(turned, SMLN_F32, SMLN_FORTRAN_ORDER, 3, SHAPE);
  SUCCEEDS(smln_sketch_add(sketch, &whole, NULL, 4));
  SUCCEEDS(smln_sketch_scale(sketch, 0.5));
  whole = plain(data, SMLN_F64, SMLN_C_ORDER, 3, SHAPE);
  SUCCEEDS(smln_sketch_add(sketch, &whole, NULL, -1));
  HOLDS(largest_error(sketch) < 1e-4);

  /* Each step lies backwards among ghost cells of NaN, and comes in two parts. */
  sketch = created(GROWING, precision, order, 0);
  for (size_t t = 0; t < T; t++) {
    size_t top[2] = {5, X}, bottom[3] = {1, Y - 5, X}, at[3] = {t, 5, 0};
    ptrdiff_t strides[3] = {0, X + 2 * GHOSTS, -1};
    memset(padded, 0xff, sizeof padded);
    for (int i = 0; i < Y * X; i++) padded[GHOSTS + i / X][GHOSTS + X - 1 - i % X] = data[t][i / X][i % X];
    smln_array first = {&padded[GHOSTS][GHOSTS + X - 1], SMLN_F64, order, 2, top, strides + 1};
    smln_array second = {&padded[GHOSTS + 5][GHOSTS + X - 1], SMLN_F64, order, 3, bottom, strides};
    SUCCEEDS(smln_sketch_append(sketch, &first, NULL, 1));
    SUCCEEDS(smln_sketch_add(sketch, &second, at, 1));
  }
  SUCCEEDS(smln_sketch_save(sketch, "sketch.npz"));
  SUCCEEDS(smln_sketch_free(sketch));
  SUCCEEDS(smln_sketch_load("sketch.npz", &sketch));
  HOLDS(largest_error(sketch) < 1e-4);
}

static void flat_arrays_add_up(void) {
  smln_sketch *early = created(SHAPE, SMLN_F64, SMLN_C_ORDER, 0), *late = created(SHAPE, SMLN_F64, SMLN_C_ORDER, 0);
  smln_sketch *other = created(SHAPE, SMLN_F64, SMLN_C_ORDER, 1);
  size_t len, first[3] = {9, Y, X}, rest[3] = {T - 9, Y, X}, at[3] = {9, 0, 0};
  smln_array parts[2] = {plain(data, SMLN_F64, 0, 3, first), plain(data[9], SMLN_F64, 0, 3, rest)};
  SUCCEEDS(smln_sketch_add(early, &parts[0], NULL, 1));
  SUCCEEDS(smln_sketch_add(late, &parts[1], at, 1));
  double *sum = flat_of(early, &len), *added = flat_of(late, &len), *wrong = flat_of(other, &len);
  for (size_t i = 0; i < len; i++) wrong[i] += sum[i], sum[i] += added[i];
  SUCCEEDS(smln_sketch_from_flat(early, sum, SMLN_F64, len));
  FAILS(smln_sketch_from_flat(early, wrong, SMLN_F64, len), SMLN_MISMATCH, "settings");
  FAILS(smln_sketch_from_flat(other, sum, SMLN_F64, len), SMLN_MISMATCH, "settings");
  FAILS(smln_sketch_from_flat(early, sum, SMLN_F64, len - 1), SMLN_INVALID, "numbers");
  FAILS(smln_sketch_to_flat(early, sum, SMLN_F64, 3), SMLN_INVALID, "numbers");
  sum[len - 1] = NAN;
  FAILS(smln_sketch_from_flat(early, sum, SMLN_F64, len), SMLN_INVALID, "not finite");
  HOLDS(largest_error(early) < 1e-5);
  free(sum), free(added), free(wrong);
  smln_sketch_free(late), smln_sketch_free(other);
}

static void bad_input_changes_nothing(void) {
  smln_sketch *sketch = created(GROWING, SMLN_F32, SMLN_C_ORDER, 0), *none = sketch;
  smln_result *result;
  size_t len, after_len, huge[3] = {SIZE_MAX, SIZE_MAX, 2}, off[3] = {0, 1, 0}, wide[3] = {9999, 9999, 9999};
  smln_array good = plain(data, SMLN_F64, SMLN_C_ORDER, 3, SHAPE), bad = good;
  FAILS(smln_sketch_recover(sketch, NULL, 0, &result), SMLN_INVALID, "empty");
  SUCCEEDS(smln_sketch_add(sketch, &good, NULL, 1));
  double *before = flat_of(sketch, &len), kept = data[20][3][4];

  FAILS(smln_sketch_create(3, NULL, RANKS, SMLN_F32, 0, 0, 0, &none), SMLN_INVALID, "shape is a null");
  HOLDS(none == NULL);
  FAILS(smln_sketch_create(3, SHAPE, RANKS, 7, 0, 0, 0, &none), SMLN_INVALID, "precision");
  FAILS(smln_sketch_create(99, SHAPE, RANKS, SMLN_F32, 0, 0, 0, &none), SMLN_INVALID, "axes");
  FAILS(smln_sketch_create(3, SHAPE, RANKS, SMLN_F32, 0, 0, NAN, &none), SMLN_INVALID, "oversampl");
  FAILS(smln_sketch_create(3, huge, RANKS, SMLN_F32, 0, 0, 0, &none), SMLN_INVALID, "axis 0");
  FAILS(smln_sketch_create(3, wide, wide, SMLN_F32, 0, 0, 0, &none), SMLN_MEMORY, "memory");
  FAILS(smln_sketch_create(3, SHAPE, RANKS, SMLN_F32, 0, 0, 0, NULL), SMLN_INVALID, "sketch is a null");
  FAILS(smln_sketch_add(NULL, &good, NULL, 1), SMLN_INVALID, "sketch is a null");
  FAILS(smln_sketch_add(sketch, NULL, NULL, 1), SMLN_INVALID, "block is a null");
  FAILS(smln_sketch_add(sketch, &good, off, 1), SMLN_INVALID, "axis 1");
  FAILS(smln_sketch_add(sketch, &good, huge, 1), SMLN_INVALID, "axis");
  FAILS(smln_sketch_add(sketch, &good, NULL, INFINITY), SMLN_INVALID, "weight");
  FAILS(smln_sketch_append(sketch, &good, NULL, 1), SMLN_INVALID, "should have 2");
  FAILS(smln_sketch_scale(sketch, NAN), SMLN_INVALID, "finite");
  bad.values = NULL;
  FAILS(smln_sketch_add(sketch, &bad, NULL, 1), SMLN_INVALID, "values is a null");
  bad = plain(data, SMLN_F64, SMLN_C_ORDER, 3, huge);
  FAILS(smln_sketch_add(sketch, &bad, NULL, 1), SMLN_INVALID, "no memory holds");
  data[20][3][4] = NAN;
  FAILS(smln_sketch_add(sketch, &good, NULL, 1), SMLN_INVALID, "[20, 3, 4]");
  data[20][3][4] = 1e300;
  HOLDS(smln_sketch_add(sketch, &good, NULL, 1) == SMLN_INVALID);
  data[20][3][4] = kept;
  FAILS(smln_sketch_save(sketch, "no/such/folder.npz"), SMLN_FILE, "no/such");
  FAILS(smln_sketch_save(sketch, NULL), SMLN_INVALID, "path");
  FAILS(smln_sketch_load("absent.npz", &none), SMLN_FILE, "absent.npz");
  FAILS(smln_sketch_recover(sketch, wide, 0, &result), SMLN_INVALID, "rank");
  FAILS(smln_sketch_recover(sketch, NULL, -1, &result), SMLN_INVALID, "tolerance");
  FAILS(smln_set_threads(SIZE_MAX), SMLN_INVALID, "threads");
  double *after = flat_of(sketch, &after_len);
  HOLDS(len == after_len && !memcmp(before, after, len * sizeof(double)));

  SUCCEEDS(smln_sketch_recover(sketch, NULL, 1e-3, &result));
  FAILS(smln_result_core(result, after, SMLN_F64, SMLN_C_ORDER, 1), SMLN_INVALID, "room for 1");
  FAILS(smln_result_factor(result, 3, after, SMLN_F64, SMLN_C_ORDER, 1), SMLN_INVALID, "axis 3");
  FAILS(smln_result_describe(result, NULL), SMLN_INVALID, "description");
  SUCCEEDS(smln_result_save(result, "coded.npz", 1));
  SUCCEEDS(smln_result_free(result) | smln_sketch_free(sketch) | smln_sketch_free(NULL) | smln_result_free(NULL));
  free(before), free(after);
}

static void arrays_are_coded(void) {
  static char bytes[sizeof data + SMLN_CODING_MARGIN];
  static double back[X][Y][T];
  smln_array array = plain(data, SMLN_F64, SMLN_C_ORDER, 3, SHAPE);
  smln_description found;
  size_t size;
  FAILS(smln_encode(&array, SMLN_MAX_ERROR, 1e-4, bytes, 9, &size), SMLN_INVALID, "room for 9");
  FAILS(smln_encode(&array, SMLN_TOL, 2, bytes, sizeof bytes, &size), SMLN_INVALID, "tolerance");
  SUCCEEDS(smln_encode(&array, SMLN_MAX_ERROR, 1e-4, bytes, size, &size));
  SUCCEEDS(smln_decode(bytes, size, &found, NULL, 0, 0, 0));
  HOLDS(size < sizeof data / 20 && found.precision == SMLN_F64 && !memcmp(found.shape, SHAPE, sizeof SHAPE));
  SUCCEEDS(smln_decode(bytes, size, &found, back, SMLN_F64, SMLN_FORTRAN_ORDER, ENTRIES));
  EACH(t, y, x) HOLDS(fabs(back[x][y][t] - data[t][y][x]) <= 1e-4);
  FAILS(smln_decode(bytes, size, &found, back, SMLN_F32, SMLN_C_ORDER, ENTRIES), SMLN_INVALID, "f64");
  FAILS(smln_decode(bytes, size, &found, back, SMLN_F64, SMLN_C_ORDER, 5), SMLN_INVALID, "room for 5");
  bytes[size / 2] ^= 1;
  FAILS(smln_decode(bytes, size, &found, back, SMLN_F64, SMLN_C_ORDER, ENTRIES), SMLN_INVALID, "checksum");

  SUCCEEDS(smln_encode(&array, SMLN_MAX_RELATIVE_ERROR, 1e-3, bytes, sizeof bytes, &size));
  SUCCEEDS(smln_decode(bytes, size, &found, back, SMLN_F64, SMLN_FORTRAN_ORDER, ENTRIES));
  EACH(t, y, x) HOLDS(fabs(back[x][y][t] - data[t][y][x]) <= 1e-3 * data[t][y][x]);
  FAILS(smln_encode_relative(&array, 1, 0, bytes, sizeof bytes, &size), SMLN_INVALID, "below 1");
  SUCCEEDS(smln_encode_relative(&array, 1e-3, 2e-3, bytes, sizeof bytes, &size));
  SUCCEEDS(smln_decode(bytes, size, &found, back, SMLN_F64, SMLN_FORTRAN_ORDER, ENTRIES));
  EACH(t, y, x) HOLDS(fabs(back[x][y][t] - data[t][y][x]) <= fmax(1e-3 * data[t][y][x], 2e-3));
  smln_store *store;
  SUCCEEDS(smln_store_open_relative("relative.zarr", 1e-3, 2e-3, 0, 0, &store));
  SUCCEEDS(smln_store_append(store, &array));
  SUCCEEDS(smln_store_close(store));
}

static void steps_are_packed(void) {
  smln_store *store, *second;
  for (int first = 0; first < T; first += 13) {
    SUCCEEDS(smln_store_open("steps.zarr", SMLN_MAX_ERROR, 1e-3, 5, first, &store));
    FAILS(smln_store_open("steps.zarr", SMLN_TOL, 0.1, 0, 1, &second), SMLN_FILE, "another writer");
    for (int t = first; t < first + 13 && t < T; t++) {
      smln_array step = plain(data[t], SMLN_F64, SMLN_C_ORDER, 2, SHAPE + 1), other = plain(data, SMLN_F64, 0, 2, SHAPE);
      SUCCEEDS(smln_store_append(store, &step));
      FAILS(smln_store_append(store, &other), SMLN_INVALID, "[17, 19]");
    }
    SUCCEEDS(smln_store_close(store));
  }
  FAILS(smln_store_open("steps.zarr", SMLN_TOL, 0.1, 0, 0, &store), SMLN_INVALID, "exists");
  FAILS(smln_store_open("sketch.npz", SMLN_TOL, 0.1, 0, 1, &store), SMLN_FILE, "sketch.npz");
  FAILS(smln_store_append(store, NULL), SMLN_INVALID, "store is a null");
  SUCCEEDS(smln_store_close(store));
}

static void a_store_is_cut_back(void) {
  smln_store *store;
  smln_description found;
  size_t length, first[3] = {9, Y, X};
  static double back[9][Y][X];
  smln_array wrong = plain(data[T - 1], SMLN_F64, SMLN_C_ORDER, 2, SHAPE + 1);
  SUCCEEDS(smln_store_open("cut.zarr", SMLN_MAX_ERROR, 1e-3, 4, 0, &store));
  SUCCEEDS(smln_store_flush(store) | smln_store_truncate(store, 0));
  /* Each step is followed by wrong ones, which are cut off: in memory, within a chunk, and past its end. */
  for (size_t t = 0; t < 9; t++) {
    smln_array step = plain(data[t], SMLN_F64, SMLN_C_ORDER, 2, SHAPE + 1);
    SUCCEEDS(smln_store_append(store, &step));
    for (size_t extra = 0; extra < t % 5 + 1; extra++) SUCCEEDS(smln_store_append(store, &wrong));
    if (t % 3 == 1) SUCCEEDS(smln_store_flush(store));
    FAILS(smln_store_truncate(store, 99), SMLN_INVALID, "cannot be cut back");
    SUCCEEDS(smln_store_truncate(store, t + 1) | smln_store_length(store, &length));
    HOLDS(length == t + 1);
  }
  SUCCEEDS(smln_store_flush(store));
  SUCCEEDS(smln_store_read("cut.zarr", NULL, &found, NULL, NULL, back, SMLN_F64, SMLN_C_ORDER, 9 * Y * X));
  HOLDS(found.axes == 3 && !memcmp(found.shape, first, sizeof first));
  EACH(t, y, x) HOLDS(t >= 9 || fabs(back[t][y][x] - data[t][y][x]) <= 1e-3);
  SUCCEEDS(smln_store_close(store));
}

static void boxes_are_read(void) {
  static float of_store[2][3][7], of_result[2][3][7];
  size_t at[3] = {4, Y - 3, 1}, shape[3] = {7, 3, 2}, past[3] = {4, Y - 2, 1};
  smln_description found;
  smln_result *result;
  SUCCEEDS(smln_store_read("steps.zarr", NULL, &found, NULL, NULL, NULL, 0, 0, 0));
  HOLDS(found.precision == SMLN_F64 && !memcmp(found.shape, SHAPE, sizeof SHAPE));
  SUCCEEDS(smln_store_read("steps.zarr", NULL, &found, at, shape, of_store, SMLN_F32, SMLN_FORTRAN_ORDER, 42));
  SUCCEEDS(smln_result_load("coded.npz", &result));
  SUCCEEDS(smln_result_read(result, at, shape, of_result, SMLN_F32, SMLN_FORTRAN_ORDER, 42));
  for (int i = 0; i < 42; i++) {
    int t = i % 7, y = i / 7 % 3, x = i / 21;
    double exact = data[at[0] + t][at[1] + y][at[2] + x];
    HOLDS(fabs(of_store[x][y][t] - exact) < 1.001e-3 && fabs(of_result[x][y][t] - exact) < 2e-2);
  }
  FAILS(smln_result_read(result, past, shape, of_result, SMLN_F32, 0, 42), SMLN_INVALID, "axis 1");
  FAILS(smln_result_read(result, at, NULL, of_result, SMLN_F32, 0, 42), SMLN_INVALID, "room for 42");
  SUCCEEDS(smln_result_free(result));
  FAILS(smln_result_load("sketch.npz", &result), SMLN_FILE, "a sketch");
  FAILS(smln_store_read("steps.zarr", NULL, &found, past, shape, of_store, SMLN_F32, 0, 42), SMLN_INVALID, "axis 1");
  FAILS(smln_store_read("steps.zarr", "u", &found, at, shape, of_store, SMLN_F32, 0, 42), SMLN_FILE, "no array named");
  FAILS(smln_store_read("coded.npz", NULL, &found, at, shape, of_store, SMLN_F32, 0, 42), SMLN_FILE, "no Zarr store");
}

static void an_empty_part_keeps_in_step(void) {
  smln_sketch *idle = created(GROWING, SMLN_F64, SMLN_C_ORDER, 0), *busy = created(GROWING, SMLN_F64, SMLN_C_ORDER, 0), *copy;
  size_t none[2] = {0, X}, end[2] = {Y, 0}, len, idle_len;
  smln_array empty = plain(NULL, SMLN_F64, SMLN_C_ORDER, 2, none), whole = plain(data, SMLN_F64, SMLN_C_ORDER, 3, SHAPE);
  for (int t = 0; t < T; t++) SUCCEEDS(smln_sketch_append(idle, &empty, end, 1));
  SUCCEEDS(smln_sketch_add(busy, &whole, NULL, 1));
  SUCCEEDS(smln_sketch_copy(idle, &copy));
  double *sum = flat_of(busy, &len), *nothing = flat_of(idle, &idle_len);
  HOLDS(len == idle_len);
  for (size_t i = 0; i < len; i++) sum[i] += nothing[i];
  SUCCEEDS(smln_sketch_from_flat(copy, sum, SMLN_F64, len));
  HOLDS(largest_error(copy) < 1e-5);
  SUCCEEDS(smln_sketch_to_flat(idle, sum, SMLN_F64, len));
  HOLDS(!memcmp(sum, nothing, len * sizeof(double)));
  free(sum), free(nothing);
  smln_sketch_free(idle), smln_sketch_free(busy);
}

int main(void) {
  EACH(t, y, x) data[t][y][x] = 2 + sin(0.3 * t + 0.2 * y + 0.1 * x);
  HOLDS(!strcmp(smln_message(), ""));
  blocks_of_every_kind(SMLN_F64, SMLN_C_ORDER);
  blocks_of_every_kind(SMLN_F32, SMLN_FORTRAN_ORDER);
  SUCCEEDS(smln_set_threads(2));
  flat_arrays_add_up();
  bad_input_changes_nothing();
  arrays_are_coded();
  steps_are_packed();
  a_store_is_cut_back();
  boxes_are_read();
  an_empty_part_keeps_in_step();
  return 0;
}

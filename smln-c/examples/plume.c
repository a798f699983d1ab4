/*
 * Three puffs of smoke that drift and spread in a periodic box. Each MPI rank solves and sketches its own slab, and one
 * reduction at the end gives the Tucker form of the whole run, as (time, x, y, z).
 *
 *   mpicc -O2 smln-c/examples/plume.c $(pkg-config --cflags --libs smln) -lm -o plume
 *   mpirun -n 3 plume SIDE STEPS RANK RESULT.npz [RAW]
 *
 * RAW gets every value as well, as doubles, to check the result against.
 */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "smln_mpi.h"

/* In cells and steps. The scheme is stable while 6 * DIFFUSION plus the three winds is at most 1. */
static const double DIFFUSION = 0.08, WIND[3] = {0.2, 0.15, 0.1};
/* Each rank's slab is this much thicker than the one before, to show that subdomains may differ. */
static const double GROWTH = 0.04;

/* One rank's planes of x, with a layer of ghost cells on every side. */
typedef struct {
  size_t first, planes, side;
  ptrdiff_t strides[3];
  double *now, *next;
} Slab;

static void require(int holds, const char *otherwise) {
  if (holds) return;
  fprintf(stderr, "plume: %s\n", otherwise);
  MPI_Abort(MPI_COMM_WORLD, 1);
}

static void check(int status) {
  if (status != SMLN_OK) require(0, smln_message());
}

static size_t cell(const Slab *slab, size_t x, size_t y, size_t z) {
  return x * slab->strides[0] + y * slab->strides[1] + z;
}

static size_t first_plane(size_t side, int rank, int ranks) {
  return (size_t)round(side * (pow(1 + GROWTH, rank) - 1) / (pow(1 + GROWTH, ranks) - 1));
}

static double puffs(double x, double y, double z) {
  static const double CENTRES[3][3] = {{0.3, 0.3, 0.4}, {0.6, 0.5, 0.3}, {0.45, 0.65, 0.6}};
  double sum = 0;
  for (int puff = 0; puff < 3; puff++) {
    double dx = x - CENTRES[puff][0], dy = y - CENTRES[puff][1], dz = z - CENTRES[puff][2];
    sum += 1 / pow(1 + 60 * (dx * dx + dy * dy + dz * dz + dx * dy), 3);
  }
  return sum;
}

static Slab new_slab(size_t side, int rank, int ranks) {
  size_t first = first_plane(side, rank, ranks), planes = first_plane(side, rank + 1, ranks) - first;
  size_t row = side + 2, cells = (planes + 2) * row * row;
  Slab slab = {first, planes, side, {row * row, row, 1}, calloc(cells, sizeof(double)), calloc(cells, sizeof(double))};
  require(planes > 0 && slab.now && slab.next, "the box is too small for so many ranks, or too large for the memory");
  for (size_t x = 0; x < planes; x++)
    for (size_t y = 0; y < side; y++)
      for (size_t z = 0; z < side; z++)
        slab.now[cell(&slab, x + 1, y + 1, z + 1)] = puffs((double)(first + x) / side, (double)y / side, (double)z / side);
  return slab;
}

static void fill_ghost_cells(Slab *slab, int rank, int ranks) {
  size_t side = slab->side;
  double *u = slab->now;
  int plane = (int)slab->strides[0], before = (rank + ranks - 1) % ranks, after = (rank + 1) % ranks;
  for (size_t x = 1; x <= slab->planes; x++)
    for (size_t i = 1; i <= side; i++) {
      u[cell(slab, x, 0, i)] = u[cell(slab, x, side, i)];
      u[cell(slab, x, side + 1, i)] = u[cell(slab, x, 1, i)];
      u[cell(slab, x, i, 0)] = u[cell(slab, x, i, side)];
      u[cell(slab, x, i, side + 1)] = u[cell(slab, x, i, 1)];
    }
  MPI_Sendrecv(u + cell(slab, slab->planes, 0, 0), plane, MPI_DOUBLE, after, 0, u, plane, MPI_DOUBLE, before, 0,
               MPI_COMM_WORLD, MPI_STATUS_IGNORE);
  MPI_Sendrecv(u + plane, plane, MPI_DOUBLE, before, 1, u + cell(slab, slab->planes + 1, 0, 0), plane, MPI_DOUBLE, after,
               1, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
}

/* One explicit step, upwind for the drift. */
static void advance(Slab *slab) {
  double *swap = slab->now;
  for (size_t x = 1; x <= slab->planes; x++)
    for (size_t y = 1; y <= slab->side; y++)
      for (size_t z = 1; z <= slab->side; z++) {
        const double *u = slab->now + cell(slab, x, y, z);
        double change = 0;
        for (int axis = 0; axis < 3; axis++) {
          double behind = u[-slab->strides[axis]] - *u, ahead = u[slab->strides[axis]] - *u;
          change += DIFFUSION * (behind + ahead) + WIND[axis] * behind;
        }
        slab->next[cell(slab, x, y, z)] = *u + change;
      }
  slab->now = slab->next;
  slab->next = swap;
}

static void write_raw(const Slab *slab, size_t step, MPI_File file) {
  size_t side = slab->side;
  for (size_t x = 0; x < slab->planes; x++) {
    MPI_Offset place = (MPI_Offset)((step * side + slab->first + x) * side * side * sizeof(double));
    /* The next step's room is free until then. */
    for (size_t y = 0; y < side; y++)
      memcpy(slab->next + y * side, slab->now + cell(slab, x + 1, y + 1, 1), side * sizeof(double));
    MPI_File_write_at(file, place, slab->next, (int)(side * side), MPI_DOUBLE, MPI_STATUS_IGNORE);
  }
}

int main(int argc, char **argv) {
  int rank, ranks;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  require(argc == 5 || argc == 6, "give SIDE STEPS RANK RESULT.npz [RAW]");
  size_t side = strtoul(argv[1], NULL, 10), steps = strtoul(argv[2], NULL, 10), kept = strtoul(argv[3], NULL, 10);
  MPI_File raw = MPI_FILE_NULL;
  if (argc == 6) MPI_File_open(MPI_COMM_WORLD, argv[5], MPI_MODE_CREATE | MPI_MODE_WRONLY, MPI_INFO_NULL, &raw);
  require(argc == 5 || raw != MPI_FILE_NULL, "RAW cannot be written");
  Slab slab = new_slab(side, rank, ranks);

  /* Every rank makes the same sketch, of the whole tensor. */
  size_t whole[4] = {SMLN_GROWS, side, side, side}, tucker_ranks[4] = {kept, kept, kept, kept};
  smln_sketch *sketch;
  check(smln_sketch_create(4, whole, tucker_ranks, SMLN_F64, SMLN_C_ORDER, 0, 0, &sketch));

  double solving = 0, sketching = 0;
  for (size_t step = 0; step < steps; step++) {
    double started = MPI_Wtime();
    fill_ghost_cells(&slab, rank, ranks);
    advance(&slab);
    double solved = MPI_Wtime();

    /* The strides pass over the ghost cells. */
    size_t shape[3] = {slab.planes, side, side}, at[3] = {slab.first, 0, 0};
    smln_array field = {slab.now + cell(&slab, 1, 1, 1), SMLN_F64, SMLN_C_ORDER, 3, shape, slab.strides};
    check(smln_sketch_append(sketch, &field, at, 1.0));
    solving += solved - started;
    sketching += MPI_Wtime() - solved;
    if (raw != MPI_FILE_NULL) write_raw(&slab, step, raw);
  }

  MPI_Allreduce(MPI_IN_PLACE, &sketching, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  MPI_Allreduce(MPI_IN_PLACE, &solving, 1, MPI_DOUBLE, MPI_MIN, MPI_COMM_WORLD);
  double started = MPI_Wtime();
  check(smln_sketch_reduce(sketch, 0, MPI_COMM_WORLD));
  double reduced = MPI_Wtime();
  if (rank == 0) {
    smln_result *result;
    smln_description of_sketch, of_result;
    check(smln_sketch_recover(sketch, NULL, 0, &result));
    double recovered = MPI_Wtime();
    check(smln_sketch_describe(sketch, &of_sketch));
    check(smln_result_describe(result, &of_result));
    check(smln_result_save(result, argv[4], 0));
    printf("{\"estimated_error\": %g, \"bytes_sent\": %zu, \"solving\": %g, \"sketching\": %g, \"reducing\": %g, "
           "\"recovering\": %g}\n",
           of_result.error, (ranks - 1) * of_sketch.flat_len * sizeof(double), solving, sketching, reduced - started,
           recovered - reduced);
    smln_result_free(result);
  }
  smln_sketch_free(sketch);
  free(slab.now);
  free(slab.next);
  if (raw != MPI_FILE_NULL) MPI_File_close(&raw);
  return MPI_Finalize();
}

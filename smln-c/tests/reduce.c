/* Ranks whose sketches differ all get an error from a reduction, and none is left waiting. A total can be had twice. */

#include <math.h>
#include <stdio.h>

#include "smln_mpi.h"

enum { ALIKE, SEED, RANKS, PRECISION, STEPS, ABSENT, CASES };

static int reduce(int differs) {
  size_t shape[2] = {SMLN_GROWS, 50}, ranks[2] = {2, differs == RANKS ? 3u : 2u}, steps = differs == STEPS ? 31 : 30;
  double values[50] = {1, 2, 3};
  smln_array step = {values, SMLN_F64, SMLN_C_ORDER, 1, shape + 1, NULL};
  smln_sketch *sketch;
  smln_sketch_create(2, shape, ranks, differs == PRECISION ? SMLN_F64 : SMLN_F32, 0, differs == SEED, 0, &sketch);
  while (steps--) smln_sketch_append(sketch, &step, NULL, 1);
  smln_sketch *given = differs == ABSENT ? NULL : sketch, *total;
  int of_total = smln_sketch_total(given, 1, MPI_COMM_WORLD, &total), status = smln_sketch_reduce(given, 1, MPI_COMM_WORLD);
  smln_sketch_free(total);
  smln_sketch_free(sketch);
  return status == of_total ? status : -1;
}

/* Rank 0 has no part of a step, and the two others have half each. Every entry is 1. */
static int totals_are_right(int rank) {
  size_t whole[2] = {SMLN_GROWS, 50}, ranks[2] = {1, 1}, own = rank ? 25 : 0, at = rank == 2 ? 25 : 0;
  double ones[25], back[20 * 50];
  smln_array step = {ones, SMLN_F64, SMLN_C_ORDER, 1, &own, NULL};
  smln_sketch *sketch, *total;
  smln_result *result;
  int is_right = smln_sketch_create(2, whole, ranks, SMLN_F64, 0, 0, 0, &sketch) == SMLN_OK;
  for (int i = 0; i < 25; i++) ones[i] = 1;
  for (size_t steps = 1; steps <= 20; steps++) {
    is_right &= smln_sketch_append(sketch, &step, &at, 1) == SMLN_OK;
    if (steps % 10) continue;
    is_right &= smln_sketch_total(sketch, 1, MPI_COMM_WORLD, &total) == SMLN_OK && (total != NULL) == (rank == 1);
    if (!total) continue;
    is_right &= smln_sketch_recover(total, NULL, 0, &result) == SMLN_OK;
    is_right &= smln_result_read(result, NULL, NULL, back, SMLN_F64, SMLN_C_ORDER, steps * 50) == SMLN_OK;
    for (size_t i = 0; is_right && i < steps * 50; i++) is_right = fabs(back[i] - 1) < 1e-9;
    smln_result_free(result);
    smln_sketch_free(total);
  }
  smln_sketch_free(sketch);
  return is_right;
}

int main(int argc, char **argv) {
  int rank, wrong = 0;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  for (int differs = ALIKE; differs < CASES; differs++) {
    int expected = differs == ALIKE ? SMLN_OK : differs == ABSENT ? SMLN_INVALID : SMLN_MISMATCH;
    int status = reduce(rank == 2 ? differs : ALIKE);
    if (status != expected) wrong = fprintf(stderr, "case %d on rank %d: status %d\n", differs, rank, status);
  }
  if (!totals_are_right(rank)) wrong = fprintf(stderr, "a total is wrong on rank %d: %s\n", rank, smln_message());
  MPI_Finalize();
  return wrong != 0;
}

/* Ranks whose sketches differ all get an error from smln_sketch_reduce, and none is left waiting. */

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
  int status = smln_sketch_reduce(differs == ABSENT ? NULL : sketch, 1, MPI_COMM_WORLD);
  smln_sketch_free(sketch);
  return status;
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
  MPI_Finalize();
  return wrong != 0;
}

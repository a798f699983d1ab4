/* Sums the sketches of an MPI communicator. The library itself does not link MPI. */

#ifndef SMLN_MPI_H
#define SMLN_MPI_H

#include <mpi.h>
#include <stdlib.h>

#include "smln.h"

/* The numbers in one message, since MPI counts them in an int. */
#define SMLN_MPI_PIECE ((size_t)1 << 27)

/* The worst status of any rank, so that none goes on alone. */
static inline int smln_mpi_agree(int status, MPI_Comm comm) {
  int worst = SMLN_INTERNAL;
  return MPI_Allreduce(&status, &worst, 1, MPI_INT, MPI_MAX, comm) == MPI_SUCCESS ? worst : SMLN_INTERNAL;
}

/* Whether all ranks have the same settings and lengths, without which their flat arrays may differ in size. */
static inline int smln_mpi_check(smln_sketch *sketch, MPI_Comm comm) {
  double sum[SMLN_FINGERPRINT_LEN];
  int status = smln_mpi_agree(smln_sketch_to_flat(sketch, sum, SMLN_F64, SMLN_FINGERPRINT_LEN), comm);
  if (status != SMLN_OK) return status;
  if (MPI_Allreduce(MPI_IN_PLACE, sum, SMLN_FINGERPRINT_LEN, MPI_DOUBLE, MPI_SUM, comm) != MPI_SUCCESS) {
    return SMLN_INTERNAL;
  }
  return smln_sketch_from_flat(sketch, sum, SMLN_F64, SMLN_FINGERPRINT_LEN);
}

/*
 * Makes the sketch of the rank `root` the sum of all ranks' sketches. The others stay as they are, so a second call
 * would count them twice: smln_sketch_total is for that.
 *
 * Every rank must call it, and all get the same status. After a failure every sketch is as it was, and smln_message has
 * the cause on the ranks that met it. SMLN_MEMORY without a message is a failed malloc, and SMLN_INTERNAL is MPI's error.
 */
static inline int smln_sketch_reduce(smln_sketch *sketch, int root, MPI_Comm comm) {
  smln_description own;
  char *flat;
  size_t done, size;
  int rank = 0, status = smln_mpi_check(sketch, comm);
  if (status != SMLN_OK) return status;

  MPI_Comm_rank(comm, &rank);
  smln_sketch_describe(sketch, &own);
  size = own.precision == SMLN_F32 ? sizeof(float) : sizeof(double);
  flat = (char *)malloc(own.flat_len * size);
  status = smln_mpi_agree(flat ? smln_sketch_to_flat(sketch, flat, own.precision, own.flat_len) : SMLN_MEMORY, comm);
  for (done = 0; status == SMLN_OK && done < own.flat_len; done += SMLN_MPI_PIECE) {
    char *piece = flat + done * size;
    int count = (int)(own.flat_len - done < SMLN_MPI_PIECE ? own.flat_len - done : SMLN_MPI_PIECE);
    MPI_Datatype type = own.precision == SMLN_F32 ? MPI_FLOAT : MPI_DOUBLE;
    int outcome = rank == root ? MPI_Reduce(MPI_IN_PLACE, piece, count, type, MPI_SUM, root, comm)
                               : MPI_Reduce(piece, NULL, count, type, MPI_SUM, root, comm);
    if (outcome != MPI_SUCCESS) status = SMLN_INTERNAL;
  }
  if (status == SMLN_OK && rank == root) status = smln_sketch_from_flat(sketch, flat, own.precision, own.flat_len);
  free(flat);
  return smln_mpi_agree(status, comm);
}

/*
 * Gives the rank `root` a new sketch that is the sum of all ranks' sketches, and the others NULL. Every rank's own sketch
 * stays as it is, so it can be called again as the run goes on. The rest is as for smln_sketch_reduce.
 */
static inline int smln_sketch_total(smln_sketch *sketch, int root, MPI_Comm comm, smln_sketch **total) {
  smln_sketch *copy = NULL;
  int rank = 0, status = total ? SMLN_OK : SMLN_INVALID;
  MPI_Comm_rank(comm, &rank);
  if (status == SMLN_OK && rank == root) status = smln_sketch_copy(sketch, &copy);
  status = smln_mpi_agree(status, comm);
  if (status == SMLN_OK) status = smln_sketch_reduce(rank == root ? copy : sketch, root, comm);
  if (status != SMLN_OK) smln_sketch_free(copy);
  if (total) *total = status == SMLN_OK ? copy : NULL;
  return status;
}

#endif /* SMLN_MPI_H */

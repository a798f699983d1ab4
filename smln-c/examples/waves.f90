! Waves on a membrane, sketched and packed as they are simulated. It writes waves.npz and waves.zarr.
!
!   gfortran smln-c/include/smln.f90 smln-c/examples/waves.f90 $(pkg-config --libs smln) -o waves
program waves
  use smln
  implicit none
  integer(c_size_t), parameter :: nx = 60, ny = 45, steps = 150
  ! One layer of ghost cells holds the fixed edge. The strides leave it out.
  real(c_double), target :: now(0:nx + 1, 0:ny + 1) = 0
  real(c_double) :: before(nx, ny), next(nx, ny), in_time(steps, 12)
  integer(c_size_t), target :: lengths(2) = [nx, ny]
  integer(c_ptrdiff_t), target :: strides(2) = [1_c_size_t, nx + 2]
  type(smln_array) :: field
  type(smln_description) :: found
  type(c_ptr) :: sketch, result, store
  integer(c_size_t) :: i, j, step

  do concurrent (i = 1:nx, j = 1:ny)
    now(i, j) = exp(-((i - 22)**2 + (j - 25)**2) / 90d0)
  end do
  before = now(1:nx, 1:ny)
  field = smln_array(c_loc(now(1, 1)), SMLN_F64, SMLN_FORTRAN_ORDER, 2, c_loc(lengths), c_loc(strides))

  call check(smln_sketch_create(3_c_size_t, [nx, ny, SMLN_GROWS], [integer(c_size_t) :: 16, 14, 12], SMLN_F64, &
                                SMLN_FORTRAN_ORDER, seed=0_c_int64_t, oversample=2d0, sketch=sketch))
  call check(smln_store_open("waves.zarr" // c_null_char, SMLN_MAX_ERROR, 1d-4, 0_c_size_t, 0, store))
  do step = 1, steps
    next = 2 * now(1:nx, 1:ny) - before + 0.2d0 * (now(0:nx - 1, 1:ny) + now(2:nx + 1, 1:ny) &
           + now(1:nx, 0:ny - 1) + now(1:nx, 2:ny + 1) - 4 * now(1:nx, 1:ny))
    before = now(1:nx, 1:ny)
    now(1:nx, 1:ny) = next
    call check(smln_sketch_append(sketch, field, weight=1d0))
    call check(smln_store_append(store, field))
  end do
  call check(smln_store_close(store))

  call check(smln_sketch_recover(sketch, tolerance=0d0, result=result))
  call check(smln_result_describe(result, found))
  call check(smln_result_factor(result, 2_c_size_t, in_time, SMLN_F64, SMLN_FORTRAN_ORDER, size(in_time, kind=c_size_t)))
  call check(smln_result_save(result, "waves.npz" // c_null_char, 0))
  print "(a, 3i4, a, es10.3)", "ranks", found%ranks(1:3), ", estimated error", found%error
  print "(a, f10.6)", "the second pattern in time starts at", in_time(1, 2)
  call check(smln_result_free(result))
  call check(smln_sketch_free(sketch))

contains

  subroutine check(status)
    integer(c_int), intent(in) :: status
    if (status /= SMLN_OK) error stop "smln: " // smln_message()
  end subroutine
end program

! Waves on a membrane, sketched and packed as they are simulated. It writes waves.npz and waves.zarr.
!
!   gfortran smln-c/include/smln.f90 smln-c/examples/waves.f90 $(pkg-config --libs smln) -o waves
!
! It saves a checkpoint every 50 steps. `waves crash` stops dead in step 108, and `waves restart` goes on from the last.
program waves
  use smln
  implicit none
  integer(c_size_t), parameter :: nx = 60, ny = 45, steps = 150, between_checkpoints = 50, window = 8
  ! One layer of ghost cells holds the fixed edge. The strides leave it out.
  real(c_double), target :: now(0:nx + 1, 0:ny + 1) = 0
  real(c_double) :: before(nx, ny), next(nx, ny), in_time(steps, 12), last(nx, ny)
  integer(c_size_t), target :: lengths(2) = [nx, ny]
  integer(c_ptrdiff_t), target :: strides(2) = [1_c_size_t, nx + 2]
  type(smln_array) :: field
  type(smln_description) :: found
  type(c_ptr) :: sketch, result, store
  integer(c_size_t) :: i, j, step, done = 0
  character(len=8) :: way

  do concurrent (i = 1:nx, j = 1:ny)
    now(i, j) = exp(-((i - 22)**2 + (j - 25)**2) / 90d0)
  end do
  before = now(1:nx, 1:ny)
  field = smln_array(c_loc(now(1, 1)), SMLN_F64, SMLN_FORTRAN_ORDER, 2, c_loc(lengths), c_loc(strides))

  call get_command_argument(1, way)
  if (way == "restart") then
    call restart()
  else
    call check(smln_sketch_create(3_c_size_t, [nx, ny, SMLN_GROWS], [integer(c_size_t) :: 16, 14, 12], SMLN_F64, &
                                  SMLN_FORTRAN_ORDER, seed=0_c_int64_t, oversample=2d0, sketch=sketch))
    call check(smln_store_open("waves.zarr" // c_null_char, SMLN_MAX_ERROR, 1d-4, window, 0, store))
  end if
  do step = done + 1, steps
    next = 2 * now(1:nx, 1:ny) - before + 0.2d0 * (now(0:nx - 1, 1:ny) + now(2:nx + 1, 1:ny) &
           + now(1:nx, 0:ny - 1) + now(1:nx, 2:ny + 1) - 4 * now(1:nx, 1:ny))
    before = now(1:nx, 1:ny)
    now(1:nx, 1:ny) = next
    call check(smln_sketch_append(sketch, field, weight=1d0))
    call check(smln_store_append(store, field))
    if (way == "crash" .and. step == 108) error stop "a crash"
    if (mod(step, between_checkpoints) == 0) call save_checkpoint()
  end do
  call check(smln_store_close(store))

  ! A store's first axis is that of the steps.
  call check(smln_store_read("waves.zarr" // c_null_char, description=found, at=[integer(c_size_t) :: steps - 1, 0, 0], &
                             values=last, precision=SMLN_F64, order=SMLN_FORTRAN_ORDER, len=nx * ny))
  print "(a, i4, a, es10.3)", "the store has", found%shape(1), " steps, and the last is off by", &
    maxval(abs(last - now(1:nx, 1:ny)))

  call check(smln_sketch_recover(sketch, tolerance=0d0, result=result))
  call check(smln_result_describe(result, found))
  call check(smln_result_factor(result, 2_c_size_t, in_time, SMLN_F64, SMLN_FORTRAN_ORDER, size(in_time, kind=c_size_t)))
  call check(smln_result_save(result, "waves.npz" // c_null_char, 0))
  print "(a, 3i4, a, es10.3)", "ranks", found%ranks(1:3), ", estimated error", found%error
  print "(a, f10.6)", "the second pattern in time starts at", in_time(1, 2)
  call check(smln_result_free(result))
  call check(smln_sketch_free(sketch))

contains

  function sketch_file(after) result(name)
    integer(c_size_t), intent(in) :: after
    character(len=32) :: name
    write (name, "(a, i0, a)") "waves-", after, ".npz" // c_null_char
  end function

  ! The solver's own file comes last, so the store and the sketch have at least the steps that it names.
  subroutine save_checkpoint()
    integer :: file
    call check(smln_store_flush(store))
    call check(smln_sketch_save(sketch, sketch_file(step)))
    open (newunit=file, file="waves.checkpoint", form="unformatted", status="replace")
    write (file) step, before, now
    close (file)
  end subroutine

  ! The store may have steps from after the checkpoint, which would be there twice.
  subroutine restart()
    integer :: file
    open (newunit=file, file="waves.checkpoint", form="unformatted", status="old")
    read (file) done, before, now
    close (file)
    call check(smln_sketch_load(sketch_file(done), sketch))
    call check(smln_store_open("waves.zarr" // c_null_char, SMLN_MAX_ERROR, 1d-4, window, 1, store))
    call check(smln_store_truncate(store, done))
  end subroutine

  subroutine check(status)
    integer(c_int), intent(in) :: status
    if (status /= SMLN_OK) error stop "smln: " // smln_message()
  end subroutine
end program

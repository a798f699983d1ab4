! smln.h for Fortran 2018. Compile this file with your program.
!
! Axes and indices count from 0, and a path ends in c_null_char. What C may give as NULL is optional here.
module smln
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int), parameter :: SMLN_VERSION_MAJOR = 0, SMLN_VERSION_MINOR = 3, SMLN_VERSION_PATCH = 0
  integer(c_int), parameter :: SMLN_OK = 0, SMLN_INVALID = 1, SMLN_MISMATCH = 2
  integer(c_int), parameter :: SMLN_MEMORY = 3, SMLN_FILE = 4, SMLN_INTERNAL = 5
  integer(c_int), parameter :: SMLN_F32 = 4, SMLN_F64 = 8, SMLN_C_ORDER = 0, SMLN_FORTRAN_ORDER = 1
  integer(c_int), parameter :: SMLN_TOL = 0, SMLN_RMSE = 1, SMLN_MAX_ERROR = 2, SMLN_MAX_RELATIVE_ERROR = 3
  integer(c_size_t), parameter :: SMLN_MAX_AXES = 32, SMLN_GROWS = 0
  integer(c_size_t), parameter :: SMLN_FINGERPRINT_LEN = 65, SMLN_CODING_MARGIN = 256

  type, bind(c) :: smln_array
    type(c_ptr) :: values
    integer(c_int) :: precision
    integer(c_int) :: order = SMLN_FORTRAN_ORDER
    integer(c_size_t) :: axes
    type(c_ptr) :: shape
    type(c_ptr) :: strides = c_null_ptr
  end type

  type, bind(c) :: smln_description
    integer(c_int) :: precision
    integer(c_size_t) :: axes, shape(SMLN_MAX_AXES), ranks(SMLN_MAX_AXES), flat_len
    real(c_double) :: error
  end type

  interface
    integer(c_int) function smln_set_threads(threads) bind(c)
      import
      integer(c_size_t), value :: threads
    end function

    integer(c_int) function smln_sketch_create(axes, shape, ranks, precision, order, seed, oversample, sketch) bind(c)
      import
      integer(c_size_t), value :: axes
      integer(c_size_t), intent(in) :: shape(*), ranks(*)
      integer(c_int), value :: precision, order
      integer(c_int64_t), value :: seed
      real(c_double), value :: oversample
      type(c_ptr), intent(out) :: sketch
    end function

    integer(c_int) function smln_sketch_add(sketch, block, at, weight) bind(c)
      import
      type(c_ptr), value :: sketch
      type(smln_array), intent(in) :: block
      integer(c_size_t), intent(in), optional :: at(*)
      real(c_double), value :: weight
    end function

    integer(c_int) function smln_sketch_append(sketch, step, at, weight) bind(c)
      import
      type(c_ptr), value :: sketch
      type(smln_array), intent(in) :: step
      integer(c_size_t), intent(in), optional :: at(*)
      real(c_double), value :: weight
    end function

    integer(c_int) function smln_sketch_scale(sketch, factor) bind(c)
      import
      type(c_ptr), value :: sketch
      real(c_double), value :: factor
    end function

    integer(c_int) function smln_sketch_copy(sketch, copy) bind(c)
      import
      type(c_ptr), value :: sketch
      type(c_ptr), intent(out) :: copy
    end function

    integer(c_int) function smln_sketch_describe(sketch, description) bind(c)
      import
      type(c_ptr), value :: sketch
      type(smln_description), intent(out) :: description
    end function

    integer(c_int) function smln_sketch_to_flat(sketch, values, precision, len) bind(c)
      import
      type(c_ptr), value :: sketch
      type(*) :: values(*)
      integer(c_int), value :: precision
      integer(c_size_t), value :: len
    end function

    integer(c_int) function smln_sketch_from_flat(sketch, values, precision, len) bind(c)
      import
      type(c_ptr), value :: sketch
      type(*), intent(in) :: values(*)
      integer(c_int), value :: precision
      integer(c_size_t), value :: len
    end function

    integer(c_int) function smln_sketch_save(sketch, path) bind(c)
      import
      type(c_ptr), value :: sketch
      character(kind=c_char), intent(in) :: path(*)
    end function

    integer(c_int) function smln_sketch_load(path, sketch) bind(c)
      import
      character(kind=c_char), intent(in) :: path(*)
      type(c_ptr), intent(out) :: sketch
    end function

    integer(c_int) function smln_sketch_free(sketch) bind(c)
      import
      type(c_ptr), value :: sketch
    end function

    integer(c_int) function smln_sketch_recover(sketch, ranks, tolerance, result) bind(c)
      import
      type(c_ptr), value :: sketch
      integer(c_size_t), intent(in), optional :: ranks(*)
      real(c_double), value :: tolerance
      type(c_ptr), intent(out) :: result
    end function

    integer(c_int) function smln_result_describe(result, description) bind(c)
      import
      type(c_ptr), value :: result
      type(smln_description), intent(out) :: description
    end function

    integer(c_int) function smln_result_core(result, values, precision, order, len) bind(c)
      import
      type(c_ptr), value :: result
      type(*) :: values(*)
      integer(c_int), value :: precision, order
      integer(c_size_t), value :: len
    end function

    integer(c_int) function smln_result_factor(result, axis, values, precision, order, len) bind(c)
      import
      type(c_ptr), value :: result
      type(*) :: values(*)
      integer(c_int), value :: precision, order
      integer(c_size_t), value :: axis, len
    end function

    integer(c_int) function smln_result_save(result, path, coded) bind(c)
      import
      type(c_ptr), value :: result
      character(kind=c_char), intent(in) :: path(*)
      integer(c_int), value :: coded
    end function

    integer(c_int) function smln_result_load(path, result) bind(c)
      import
      character(kind=c_char), intent(in) :: path(*)
      type(c_ptr), intent(out) :: result
    end function

    integer(c_int) function smln_result_read(result, at, shape, values, precision, order, len) bind(c)
      import
      type(c_ptr), value :: result
      integer(c_size_t), intent(in), optional :: at(*), shape(*)
      type(*) :: values(*)
      integer(c_int), value :: precision, order
      integer(c_size_t), value :: len
    end function

    integer(c_int) function smln_result_free(result) bind(c)
      import
      type(c_ptr), value :: result
    end function

    integer(c_int) function smln_encode(array, kind, error, bytes, capacity, size) bind(c)
      import
      type(smln_array), intent(in) :: array
      integer(c_int), value :: kind
      real(c_double), value :: error
      type(*) :: bytes(*)
      integer(c_size_t), value :: capacity
      integer(c_size_t), intent(out) :: size
    end function

    integer(c_int) function smln_encode_relative(array, relative, absolute, bytes, capacity, size) bind(c)
      import
      type(smln_array), intent(in) :: array
      real(c_double), value :: relative, absolute
      type(*) :: bytes(*)
      integer(c_size_t), value :: capacity
      integer(c_size_t), intent(out) :: size
    end function

    integer(c_int) function smln_decode(bytes, size, description, values, precision, order, len) bind(c)
      import
      type(*), intent(in) :: bytes(*)
      integer(c_size_t), value :: size, len
      type(smln_description), intent(out) :: description
      type(*), optional :: values(*)
      integer(c_int), value :: precision, order
    end function

    integer(c_int) function smln_store_open(path, kind, error, window, append, store) bind(c)
      import
      character(kind=c_char), intent(in) :: path(*)
      integer(c_int), value :: kind, append
      real(c_double), value :: error
      integer(c_size_t), value :: window
      type(c_ptr), intent(out) :: store
    end function

    integer(c_int) function smln_store_open_relative(path, relative, absolute, window, append, store) bind(c)
      import
      character(kind=c_char), intent(in) :: path(*)
      real(c_double), value :: relative, absolute
      integer(c_size_t), value :: window
      integer(c_int), value :: append
      type(c_ptr), intent(out) :: store
    end function

    integer(c_int) function smln_store_append(store, step) bind(c)
      import
      type(c_ptr), value :: store
      type(smln_array), intent(in) :: step
    end function

    integer(c_int) function smln_store_length(store, steps) bind(c)
      import
      type(c_ptr), value :: store
      integer(c_size_t), intent(out) :: steps
    end function

    integer(c_int) function smln_store_flush(store) bind(c)
      import
      type(c_ptr), value :: store
    end function

    integer(c_int) function smln_store_truncate(store, steps) bind(c)
      import
      type(c_ptr), value :: store
      integer(c_size_t), value :: steps
    end function

    integer(c_int) function smln_store_close(store) bind(c)
      import
      type(c_ptr), value :: store
    end function

    integer(c_int) function smln_store_read(path, variable, description, at, shape, values, precision, order, len) bind(c)
      import
      character(kind=c_char), intent(in) :: path(*)
      character(kind=c_char), intent(in), optional :: variable(*)
      type(smln_description), intent(out) :: description
      integer(c_size_t), intent(in), optional :: at(*), shape(*)
      type(*), optional :: values(*)
      integer(c_int), value :: precision, order
      integer(c_size_t), value :: len
    end function
  end interface

contains

  ! Why this thread's last call that failed did so.
  function smln_message() result(text)
    character(len=:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    interface
      type(c_ptr) function message() bind(c, name="smln_message")
        import
      end function
      integer(c_size_t) function strlen(text) bind(c)
        import
        type(c_ptr), value :: text
      end function
    end interface

    call c_f_pointer(message(), letters, [strlen(message())])
    text = transfer(letters, repeat(" ", size(letters)))
  end function
end module

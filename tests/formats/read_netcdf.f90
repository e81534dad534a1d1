! Read a file as a processor in Fortran does: print every text, and the last value of every variable of numbers.
program read_netcdf
  use netcdf
  implicit none
  character(len=4096) :: path
  character(len=nf90_max_name) :: name
  character(len=:), allocatable :: text
  integer :: file, variables, variable, attributes, kind, rank, axis, row
  integer :: dimensions(nf90_max_var_dims), sizes(nf90_max_var_dims)
  double precision :: last

  call get_command_argument(1, path)
  call check(nf90_open(trim(path), nf90_nowrite, file))
  call check(nf90_inquire(file, nVariables=variables, nAttributes=attributes))
  call print_attributes(nf90_global, "", attributes)
  do variable = 1, variables
    call check(nf90_inquire_variable(file, variable, name, kind, rank, dimensions, attributes))
    call print_attributes(variable, trim(name), attributes)
    do axis = 1, rank
      call check(nf90_inquire_dimension(file, dimensions(axis), len=sizes(axis)))
    end do
    if (kind == nf90_char) then
      do row = 1, sizes(2)
        text = repeat(" ", sizes(1))
        call check(nf90_get_var(file, variable, text, start=[1, row], count=[sizes(1), 1]))
        print "(a, '(', i0, ')=', a)", trim(name), row, text
      end do
    else
      call check(nf90_get_var(file, variable, last, start=sizes(:rank)))
      print "(a, '=', es25.17e3)", trim(name), last
    end if
  end do
  call check(nf90_close(file))

contains

  subroutine print_attributes(owner, owner_name, count)
    integer, intent(in) :: owner, count
    character(len=*), intent(in) :: owner_name
    character(len=nf90_max_name) :: key
    integer :: number, key_kind, length

    do number = 1, count
      call check(nf90_inq_attname(file, owner, number, key))
      call check(nf90_inquire_attribute(file, owner, key, key_kind, length))
      if (key_kind == nf90_char .or. key_kind == nf90_string) then
        text = repeat(" ", length)
        call check(nf90_get_att(file, owner, key, text))
        print "(a, ':', a, '=', a)", owner_name, trim(key), text
      end if
    end do
  end subroutine

  subroutine check(status)
    integer, intent(in) :: status

    if (status /= nf90_noerr) error stop trim(nf90_strerror(status))
  end subroutine
end program

"""Running a method on a finite-element problem: ``solve``, its result and its files."""

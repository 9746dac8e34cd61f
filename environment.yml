# From the top of the checkout: conda env create -f environment.yml
name: femsesop
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - slepc4py
  - mpich
  - c-compiler
  # The compiled dependencies come from conda, so that they share its HDF5 and BLAS.
  - h5py>=3.10
  - lazy_loader
  - matplotlib-base>=3.8
  - numpy>=2
  - python-gmsh>=4.13
  - pyvista>=0.46
  - scipy>=1.13
  - pip
  - pip:
      - .

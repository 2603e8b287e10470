"""`dask worker --preload ouvol.dask_worker` compiles the kernels before the worker takes tasks."""

from ouvol.operations.warm_up import warm_up

__all__: list[str] = []


def dask_setup(_worker: object) -> None:
    warm_up()

"""Assemblers, and the operators that weak problems become."""

from gridpy.assembly.assembler import Assembler, SparseMatrixAssembler
from gridpy.assembly.forms import assemble_matrix, assemble_vector
from gridpy.assembly.lowrank import SparsePlusLowRank
from gridpy.assembly.matrixfree import MatrixFreeAssembler
from gridpy.assembly.operators import AffineFEOperator, FEOperator, field_blocks
from gridpy.assembly.threads import num_threads, set_num_threads

__all__ = [
    "AffineFEOperator",
    "Assembler",
    "FEOperator",
    "MatrixFreeAssembler",
    "SparseMatrixAssembler",
    "SparsePlusLowRank",
    "assemble_matrix",
    "assemble_vector",
    "field_blocks",
    "num_threads",
    "set_num_threads",
]

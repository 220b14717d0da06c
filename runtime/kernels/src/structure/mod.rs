//! Kernels that move elements.

//! Least-squares fits of modes to a signal, for the estimator and for ring-downs.

pub(super) mod basis;
pub(super) mod kernel;
pub(super) mod modal;

//! Least-squares fits of modes to a signal, for the estimator and for ring-downs.

pub(super) mod basis;
pub(super) mod decimator;
pub(super) mod modal;

//! What belongs to one axis.

pub mod checks;
mod context;
mod control;
pub mod drive;
mod estimate;
mod faults;
mod learning;
mod parameters;
mod shaking;

pub use context::AxisContext;
pub use estimate::AdoptedEstimate;
pub use shaking::Shaking;

use super::protocol::{Error, Scope};
use crate::motion::AxisSet;

pub fn axes_in(scope: Scope, axes: &[AxisContext]) -> AxisSet {
    match scope {
        Scope::Machine => AxisSet::all(axes.len()),
        Scope::Axis(axis) => AxisSet::only(axis),
    }
}

pub fn only_axis(scope: Scope, axes: &[AxisContext]) -> Result<usize, Error> {
    scope.only_axis(axes.iter().map(|axis| axis.config.name.as_str()))
}

pub fn names(axes: &[AxisContext]) -> String {
    let names: Vec<_> = axes.iter().map(|axis| axis.config.name.as_str()).collect();
    names.join(", ")
}

/// Checks each axis of a set, and names the first that fails.
pub fn check_each(
    set: AxisSet,
    axes: &[AxisContext],
    check: impl Fn(&AxisContext) -> Result<(), Error>,
) -> Result<(), Error> {
    set.iter()
        .try_for_each(|index| check(&axes[index]).map_err(|error| axes[index].blame(error)))
}

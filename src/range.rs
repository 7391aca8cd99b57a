//! The one way to refuse a setting that is out of range.

use std::fmt::Debug;
use std::ops::RangeInclusive;

/// Passes a value that is in its range, or an optional one that is not set. A NaN never passes.
pub(crate) fn within<T: PartialOrd + Debug>(
    key: &str,
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Result<(), String> {
    match value.into() {
        Some(value) if !range.contains(&value) => {
            let (least, greatest) = range.into_inner();
            Err(format!(
                "{key} is {value:?}, but must be from {least:?} to {greatest:?}"
            ))
        }
        _ => Ok(()),
    }
}

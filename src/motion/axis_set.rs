//! Sets of axes, by their places in the config.

use std::ops::{BitOr, BitOrAssign, Sub};

/// The most axes on one bus.
pub const MAX_AXES: usize = u8::BITS as usize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AxisSet(u8);

impl AxisSet {
    pub const NONE: Self = Self(0);

    pub const fn only(axis: usize) -> Self {
        Self(1 << axis)
    }

    /// The first `count` axes.
    pub fn all(count: usize) -> Self {
        (0..count).collect()
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn contains(self, axis: usize) -> bool {
        self.overlaps(Self::only(axis))
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn covers(self, other: Self) -> bool {
        (other - self).is_empty()
    }

    pub fn iter(mut self) -> impl Iterator<Item = usize> + Clone {
        std::iter::from_fn(move || {
            let lowest = (!self.is_empty()).then(|| self.0.trailing_zeros() as usize)?;
            self = self - Self::only(lowest);
            Some(lowest)
        })
    }

    /// These axes, and all that a chain of `moves` ties to them.
    pub fn linked_by(mut self, moves: impl Iterator<Item = Self> + Clone) -> Self {
        let extends = |set: Self, axes: &Self| set.overlaps(*axes) && !set.covers(*axes);
        while let Some(axes) = moves.clone().find(|axes| extends(self, axes)) {
            self |= axes;
        }
        self
    }
}

impl FromIterator<usize> for AxisSet {
    fn from_iter<I: IntoIterator<Item = usize>>(axes: I) -> Self {
        axes.into_iter()
            .map(Self::only)
            .fold(Self::NONE, Self::bitor)
    }
}

impl BitOr for AxisSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for AxisSet {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl Sub for AxisSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

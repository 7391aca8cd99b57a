//! The names of the planning methods.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A way to plan a move.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// Vibration-free jerk segments, at the best acceleration level.
    #[default]
    OcpJ,
    /// The same segments, at the level that the paper's bisection finds.
    OcpJPaper,
    /// The fastest move within the limits. It ignores the resonance.
    SCurve,
    /// The S-curve through a zero-vibration shaper: half a period longer.
    Zv,
    /// The S-curve through that shaper twice: a period longer, and tolerant of a wrong frequency.
    Zvd,
    /// An S-curve with one phase stretched to whole periods. It ignores damping.
    Fir,
    /// The time-optimal vibration-free move.
    OcpS,
    /// The time-optimal move whose residual is also flat around the nominal frequency.
    Robust,
    /// Whichever method is fastest while it leaves the base still enough.
    Auto,
}

/// A name that is not one of the [`Method`]s.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownMethod(String);

impl fmt::Display for UnknownMethod {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Method::ALL.map(Method::name).join(", ");
        write!(f, "method is {:?}, but must be one of {names}", self.0)
    }
}

impl std::error::Error for UnknownMethod {}

impl Method {
    /// Every method.
    pub const ALL: [Self; 9] = [
        Self::OcpJ,
        Self::OcpJPaper,
        Self::SCurve,
        Self::Zv,
        Self::Zvd,
        Self::Fir,
        Self::OcpS,
        Self::Robust,
        Self::Auto,
    ];

    /// Whether this method may run the solver, which allocates and can take milliseconds.
    pub const fn needs_solver(self) -> bool {
        matches!(self, Self::OcpS | Self::Robust | Self::Auto)
    }

    /// The name in configs, requests and output.
    pub const fn name(self) -> &'static str {
        match self {
            Self::OcpJ => "ocp-j",
            Self::OcpJPaper => "ocp-j-paper",
            Self::SCurve => "s-curve",
            Self::Zv => "zv",
            Self::Zvd => "zvd",
            Self::Fir => "fir",
            Self::OcpS => "ocp-s",
            Self::Robust => "robust",
            Self::Auto => "auto",
        }
    }

    /// Whether a plan of this method is certified to leave the modelled base still.
    pub const fn is_vibration_free(self) -> bool {
        !matches!(self, Self::SCurve | Self::Fir)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Method {
    type Err = UnknownMethod;

    fn from_str(name: &str) -> Result<Self, UnknownMethod> {
        Self::ALL
            .into_iter()
            .find(|method| method.name() == name)
            .ok_or_else(|| UnknownMethod(name.to_owned()))
    }
}

impl Serialize for Method {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Method {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        name.parse().map_err(serde::de::Error::custom)
    }
}

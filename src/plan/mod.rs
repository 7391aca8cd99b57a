//! A state, a goal, limits and a model in; a certified profile out.
//!
//! ```
//! use stillpoint::plan::{Limits, Method, Planner};
//! use stillpoint::resonance::Resonance;
//!
//! let limits = Limits { velocity_m_per_s: 1.5, acceleration_m_per_s2: 20.0, jerk_m_per_s3: 800.0 };
//! let base = Resonance::new(25.0, 500.0, 15e6, 5e3)?; // slider, base, spring, damper
//! let plan = Planner::new(limits, base)?.plan(0.128, Method::OcpJ)?;
//!
//! assert!(plan.duration_s() < 0.194 && plan.predicted_residual_m() < 1e-12);
//! for cycle in 0..=plan.cycles(400e-6) {
//!     println!("{}", plan.sample(cycle as f64 * 400e-6).position_m);
//! }
//! assert!(plan.halted(0.04).distance_m() < 0.06); // stop early, and still leave the base still
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Every [`Plan`] has passed a check that shares no mathematics with the methods; [`contract`]
//! lists the supported ranges and the tolerances.

mod certify;
pub mod contract;
mod error;
mod fir;
mod halt;
mod knot;
mod knots;
mod machine;
mod method;
mod ocp_j;
mod optimal;
mod planner;
mod pole;
mod profile;
mod s_curve;
mod shaper;
mod state;
mod steps;

pub use error::{Flaw, PlanError};

pub use halt::Stop;
#[cfg(feature = "daemon")]
pub(crate) use halt::short::{Allowance, Calming, ShortStop};
pub use knot::{JerkStep, Setpoint};
pub use machine::{Limits, LineAxis};
pub use method::{Method, UnknownMethod};
pub use optimal::{Decision, Stillness};
pub use planner::Planner;
pub use profile::Plan;
pub use state::{Goal, State};

//! The tables that describe the machine: `[limits]`, `[resonance]` and `[axis]`.

use serde::Deserialize;

use crate::plan::{Limits, Method, Stillness, contract};
use crate::range::within;
use crate::resonance::{Mode, Model, Resonance, ServoPole};

/// The widest band, as a relative half-width, that an estimate's frequency may come with.
pub const MAX_FREQUENCY_UNCERTAINTY: f64 = 0.5;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LimitsTable {
    velocity_m_per_s: f64,
    acceleration_m_per_s2: f64,
    jerk_m_per_s3: Option<f64>,
}

impl LimitsTable {
    /// The limits, whose ranges are the planner's to check.
    pub fn limits(&self, resonance: &Resonance) -> Limits {
        // The paper's starting value: the acceleration builds up over one period.
        let default_jerk = self.acceleration_m_per_s2 * resonance.frequency_hz();
        Limits {
            velocity_m_per_s: self.velocity_m_per_s,
            acceleration_m_per_s2: self.acceleration_m_per_s2,
            jerk_m_per_s3: self.jerk_m_per_s3.unwrap_or(default_jerk),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ResonanceTable {
    slider_mass_kg: f64,
    base_mass_kg: f64,
    stiffness_n_per_m: Option<f64>,
    damping_ns_per_m: Option<f64>,
    frequency_hz: Option<f64>,
    damping_ratio: Option<f64>,
    frequency_uncertainty: Option<f64>,
    #[serde(default)]
    further_modes: Vec<Mode>,
    #[serde(default)]
    servo_poles: Vec<ServoPole>,
}

impl ResonanceTable {
    pub fn model(&self) -> Result<Model, String> {
        let (slider, base) = (self.slider_mass_kg, self.base_mass_kg);
        let spring = (self.stiffness_n_per_m, self.damping_ns_per_m);
        let ringing = (self.frequency_hz, self.damping_ratio);
        match (spring, ringing) {
            ((Some(stiffness), Some(damping)), (None, None)) => {
                Resonance::new(slider, base, stiffness, damping)
            }
            ((None, None), (Some(frequency), Some(ratio))) => {
                Resonance::from_frequency(slider, base, frequency, ratio)
            }
            _ => {
                return Err(
                    "[resonance] needs either stiffness_n_per_m with damping_ns_per_m, \
                    or frequency_hz with damping_ratio, and no key of the other pair"
                        .into(),
                );
            }
        }
        .and_then(|first| Model::new(first, &self.further_modes, &self.servo_poles))
        .map_err(|error| format!("resonance.{error}"))
    }

    pub fn frequency_uncertainty(&self) -> Result<f64, String> {
        let default = Stillness::default().frequency_uncertainty;
        let uncertainty = self.frequency_uncertainty.unwrap_or(default);
        within(
            "resonance.frequency_uncertainty",
            uncertainty,
            0.0..=MAX_FREQUENCY_UNCERTAINTY,
        )?;
        Ok(uncertainty)
    }
}

/// The `[axis]` table.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AxisSettings {
    pub(super) travel_min_m: Option<f64>,
    pub(super) travel_max_m: Option<f64>,
    /// The method of moves that name none.
    pub method: Method,
    /// The base counts as still below this amplitude.
    pub tolerance_m: f64,
    /// What the drive reads at position 0.
    pub zero_counts: i32,
    /// How far the slider may trail its setpoint before the axis stops.
    pub max_lag_m: f64,
    /// How near its target the slider must be for a move to be done.
    pub in_position_m: Option<f64>,
    /// How long it may take to get there after the last setpoint.
    pub in_position_timeout_ms: u32,
    /// How near it must come where the next move turns it back at once.
    pub in_passing_m: f64,
    /// Whether a queued move waits until the one before it is in position.
    pub settle_between_moves: bool,
    /// How long a move with `until: still` then waits for slider and base.
    pub still_timeout_ms: u32,
    /// Whether its fault also stops the axes that share no move with it.
    pub fault_stops_all: bool,
    pub homing_timeout_s: u32,
    pub jog_velocity_m_per_s: f64,
    pub jog_max_distance_m: f64,
    /// A held jog ends this long after its last request.
    pub jog_timeout_ms: u32,
    /// How many moves may wait behind the running one.
    pub max_queued_moves: usize,
    /// How many ended moves are remembered, and so how far back a repeated id is noticed.
    pub kept_moves: usize,
    /// How long an idle axis waits for the solver before it takes the fallback.
    pub solver_budget_ms: f64,
    /// How far a solved move may pass its target, or back away from its start.
    pub overshoot_m: f64,
    /// A stop's way is at most this share, and 1 mm, longer than the plain stop's.
    pub stop_margin: f64,
    /// False once the machine is commissioned, so that nobody can shift its travel.
    pub allow_set_position: bool,
}

impl Default for AxisSettings {
    fn default() -> Self {
        Self {
            travel_min_m: None,
            travel_max_m: None,
            method: Method::default(),
            tolerance_m: 0.5e-6,
            zero_counts: 0,
            max_lag_m: 5e-3,
            in_position_m: None,
            in_position_timeout_ms: 1000,
            in_passing_m: 0.2e-3,
            settle_between_moves: false,
            still_timeout_ms: 5000,
            fault_stops_all: true,
            homing_timeout_s: 120,
            jog_timeout_ms: 300,
            jog_velocity_m_per_s: 0.01,
            jog_max_distance_m: 0.05,
            max_queued_moves: 64,
            kept_moves: 2000,
            solver_budget_ms: 5.0,
            overshoot_m: 10e-6,
            stop_margin: 0.15,
            allow_set_position: true,
        }
    }
}

impl AxisSettings {
    pub(super) fn validate(&self, travel_m: (f64, f64), counts_per_m: f64) -> Result<(), String> {
        let (least, greatest) = travel_m;
        within("axis.travel_min_m", least, -1000.0..=1000.0)?;
        within("axis.travel_max_m", greatest, -1000.0..=1000.0)?;
        if least >= greatest {
            return Err(format!(
                "axis.travel_min_m is {least}, but must be below axis.travel_max_m, {greatest}"
            ));
        }
        // Within the travel, no two positions may read the same.
        let span_counts = (greatest - least) * counts_per_m;
        if span_counts > 4e9 {
            return Err(format!(
                "the travel, {least} to {greatest} m, spans {span_counts:e} counts, but a 32-bit \
                 position holds 4e9. If those metres are right, make the drive count more \
                 coarsely and lower drive.counts_per_m"
            ));
        }
        within("axis.tolerance_m", self.tolerance_m, 1e-12..=1.0)?;
        within("axis.max_lag_m", self.max_lag_m, 1e-9..=1.0)?;
        within(
            "axis.in_position_m",
            self.in_position_m,
            0.0..=self.max_lag_m,
        )?;
        within(
            "axis.in_position_timeout_ms",
            self.in_position_timeout_ms,
            1..=60_000,
        )?;
        within("axis.overshoot_m", self.overshoot_m, contract::OVERSHOOT_M)?;
        within("axis.stop_margin", self.stop_margin, 0.0..=1.0)?;
        within("axis.in_passing_m", self.in_passing_m, 0.0..=1.0)?;
        within("axis.still_timeout_ms", self.still_timeout_ms, 1..=600_000)?;
        within("axis.jog_timeout_ms", self.jog_timeout_ms, 10..=5000)?;
        within("axis.homing_timeout_s", self.homing_timeout_s, 1..=3600)?;
        within(
            "axis.jog_velocity_m_per_s",
            self.jog_velocity_m_per_s,
            1e-4..=0.25,
        )?;
        within(
            "axis.jog_max_distance_m",
            self.jog_max_distance_m,
            0.0..=10.0,
        )?;
        within("axis.max_queued_moves", self.max_queued_moves, 1..=256)?;
        within("axis.kept_moves", self.kept_moves, 1..=100_000)?;
        within(
            "axis.solver_budget_ms",
            self.solver_budget_ms,
            0.0..=10_000.0,
        )
    }
}

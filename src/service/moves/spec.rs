//! What a move is to do, checked, and apart from where it starts and what it is planned for.

use crate::motion::AxisSet;
use crate::plan::{Limits, Method, contract};
use crate::service::axis::{AxisContext, checks, names, only_axis};
use crate::service::protocol::{
    ByAxis, Code, Error, JogRequest, MoveKind, MoveRequest, PathKind, Scope, Until,
};

const MAX_ID_CHARS: usize = 128;
/// A jog takes at least this long to reach its speed, whatever the drive could do.
const JOG_RAMP_S: f64 = 0.05;
const JOG_VELOCITY_M_PER_S: std::ops::RangeInclusive<f64> = 1e-4..=0.25;
/// How many periods of its slowest mode `settle` waits for a measurement of the ringing.
const SETTLE_LISTEN_PERIODS: f64 = 4.5;

const NO_CAPS: Limits = Limits {
    velocity_m_per_s: f64::INFINITY,
    acceleration_m_per_s2: f64::INFINITY,
    jerk_m_per_s3: f64::INFINITY,
};

#[derive(Clone, Debug)]
pub struct MoveSpec {
    pub kind: MoveKind,
    /// Each axis with its target before rounding to counts, in the config's order.
    pub targets_m: Vec<(usize, f64)>,
    pub path: PathKind,
    /// If absent, the axes' own.
    pub method: Option<Method>,
    /// The move keeps to these as well as to the configured limits, also through a reload.
    pub caps: Limits,
    pub dwell_s: f64,
    pub until: Until,
}

/// What a held jog has done since it was pressed.
#[derive(Clone, Copy)]
pub struct JogSoFar {
    pub origin_m: f64,
    pub fastest_m_per_s: f64,
}

impl MoveSpec {
    fn of_one_axis(kind: MoveKind, axis: usize, to_m: f64, method: Method) -> Self {
        Self {
            kind,
            targets_m: vec![(axis, to_m)],
            path: PathKind::Line,
            method: Some(method),
            caps: NO_CAPS,
            dwell_s: 0.0,
            until: Until::InPosition,
        }
    }

    pub fn axes(&self) -> AxisSet {
        self.targets_m.iter().map(|&(axis, _)| axis).collect()
    }

    /// The targets of each path.
    pub fn paths(&self) -> impl Iterator<Item = &[(usize, f64)]> {
        self.targets_m.chunks(match self.path {
            PathKind::Line => self.targets_m.len().max(1),
            PathKind::Free => 1,
        })
    }

    /// The method for a path. A line is shaped if any of its axes would be.
    pub fn method_for(&self, targets_m: &[(usize, f64)], axes: &[AxisContext]) -> Method {
        let usual = targets_m
            .iter()
            .map(|&(axis, _)| axes[axis].config.axis.method);
        let usual = usual.min_by_key(|method| !method.is_vibration_free());
        self.method.or(usual).unwrap_or_default()
    }

    /// `base_m` gives the position from which an axis's distance counts.
    pub fn requested(
        request: &MoveRequest,
        scope: Scope,
        axes: &[AxisContext],
        base_m: impl Fn(usize) -> f64,
    ) -> Result<Self, Error> {
        let (mut targets_m, is_relative) = lengths(request, scope, axes)?;
        for (index, to_m) in &mut targets_m {
            *to_m += if is_relative { base_m(*index) } else { 0.0 };
            let axis = &axes[*index];
            let (least, greatest) = axis.parameters.travel_counts;
            if !to_m.is_finite()
                || !(least..=greatest).contains(&axis.parameters.scale.counts(*to_m))
            {
                let (least_m, greatest_m) = axis.config.travel_m;
                return Err(axis.blame(Code::OutOfTravel.because(format!(
                    "the target, {to_m:?} m, is outside the travel, {least_m} to {greatest_m} m"
                ))));
            }
        }
        let cap = |name, asked: Option<f64>, least: &f64, of: fn(Limits) -> f64| {
            let limits = targets_m
                .iter()
                .map(|&(axis, _)| of(axes[axis].config.limits));
            checks::limit(name, asked, *least, limits.fold(0.0, f64::hypot))?;
            Ok::<_, Error>(asked.unwrap_or(f64::INFINITY))
        };
        let caps = Limits {
            velocity_m_per_s: cap(
                "velocity_m_per_s",
                request.velocity_m_per_s,
                contract::VELOCITY_M_PER_S.start(),
                |limits| limits.velocity_m_per_s,
            )?,
            acceleration_m_per_s2: cap(
                "acceleration_m_per_s2",
                request.acceleration_m_per_s2,
                contract::ACCELERATION_M_PER_S2.start(),
                |limits| limits.acceleration_m_per_s2,
            )?,
            jerk_m_per_s3: cap(
                "jerk_m_per_s3",
                request.jerk_m_per_s3,
                contract::JERK_M_PER_S3.start(),
                |limits| limits.jerk_m_per_s3,
            )?,
        };
        Ok(Self {
            kind: MoveKind::Move,
            targets_m,
            path: request.path,
            method: request.method,
            caps,
            dwell_s: 0.0,
            until: request.until,
        })
    }

    pub fn jog(
        request: &JogRequest,
        index: usize,
        axis: &AxisContext,
        from_m: f64,
        so_far: JogSoFar,
    ) -> Result<Self, Error> {
        let longest_m = axis.config.axis.jog_max_distance_m;
        let (distance_m, velocity_m_per_s) = match (request.distance_m, request.velocity_m_per_s) {
            (Some(distance_m), _) if !(-longest_m..=longest_m).contains(&distance_m) => {
                return Err(Code::InvalidRequest.because(format!(
                    "distance_m is {distance_m:?}, but axis.jog_max_distance_m allows a jog of ±{longest_m} m"
                )));
            }
            (Some(distance_m), speed) => (
                distance_m,
                speed.unwrap_or(axis.config.axis.jog_velocity_m_per_s),
            ),
            (None, Some(velocity)) => {
                let is_trusted = checks::position_is_trusted(axis).is_ok();
                let reach_m = if is_trusted { f64::INFINITY } else { longest_m };
                (
                    so_far.origin_m + reach_m.copysign(velocity) - from_m,
                    velocity.abs(),
                )
            }
            (None, None) => {
                return Err(
                    Code::InvalidRequest.because("give distance_m, velocity_m_per_s or both")
                );
            }
        };
        crate::range::within(
            "a jog's speed in m/s",
            velocity_m_per_s,
            JOG_VELOCITY_M_PER_S,
        )
        .map_err(|cause| Code::InvalidLimits.because(cause))?;
        let (least_m, greatest_m) = axis.config.travel_m;
        let to_m = match axis.snapshot.referenced {
            true => (from_m + distance_m).clamp(least_m.min(from_m), greatest_m.max(from_m)),
            false => from_m + distance_m,
        };
        let slack_m = axis.metres(1);
        if to_m == from_m
            && distance_m != 0.0
            && !(least_m - slack_m..=greatest_m + slack_m).contains(&from_m)
        {
            return Err(Code::OutOfTravel.because(format!(
                "the slider is outside the travel, {least_m} to {greatest_m} m, and may only go back"
            )));
        }
        // A jog that is eased off must still be able to brake from the speed that it had.
        let fastest_m_per_s = velocity_m_per_s.max(so_far.fastest_m_per_s);
        let caps = Limits {
            velocity_m_per_s,
            acceleration_m_per_s2: fastest_m_per_s / JOG_RAMP_S,
            jerk_m_per_s3: fastest_m_per_s / JOG_RAMP_S.powi(2),
        };
        Ok(Self {
            caps,
            ..Self::of_one_axis(MoveKind::Jog, index, to_m, Method::SCurve)
        })
    }

    /// A move that stands and listens, until a plan that cancels the ringing takes over.
    pub fn settle(index: usize, axis: &AxisContext, at_m: f64) -> Result<Self, Error> {
        let lack = match (axis.config.base_signal(), &axis.learning.sensor_doubt) {
            (None, _) => "there is no base sensor in [sensor]",
            (_, Some(doubt)) => doubt,
            _ if !axis.config.estimator.cancel_ringing => "estimator.cancel_ringing is off",
            _ => {
                let modes = axis.learning.estimate.model.modes();
                let slowest_hz = modes
                    .map(|mode| mode.frequency_hz)
                    .fold(f64::INFINITY, f64::min);
                let dwell_s = SETTLE_LISTEN_PERIODS / slowest_hz;
                return Ok(Self {
                    dwell_s,
                    ..Self::of_one_axis(MoveKind::Settle, index, at_m, Method::OcpS)
                });
            }
        };
        Err(Code::NoSignal.because(format!("the ringing cannot be cancelled, as {lack}")))
    }

    /// The small moves, made to ring, that measure the model.
    pub fn probe(index: usize, axis: &AxisContext, from_m: f64) -> Result<Vec<Self>, Error> {
        let maps_force = axis
            .snapshot
            .measurement
            .is_none_or(|measured| measured.force_per_mille.is_some());
        if axis.config.base_signal().is_none()
            && !(maps_force && axis.config.rated_force_n.is_some())
        {
            return Err(Code::NotSupported.because(
                "a probe needs a base sensor in [sensor], or drive.rated_force_n and a drive that maps 0x6077",
            ));
        }
        let (below_m, above_m) = (
            from_m - axis.config.travel_m.0,
            axis.config.travel_m.1 - from_m,
        );
        let direction = if above_m >= below_m { 1.0 } else { -1.0 };
        let moves = axis
            .learning
            .design_probe(above_m.max(below_m))
            .moves
            .into_iter();
        let specs = moves.map(|step| Self {
            dwell_s: step.listen_s,
            caps: Limits {
                velocity_m_per_s: step.velocity_m_per_s,
                ..NO_CAPS
            },
            ..Self::of_one_axis(
                MoveKind::Probe,
                index,
                from_m + direction * step.offset_m,
                Method::SCurve,
            )
        });
        Ok(specs.collect())
    }
}

/// Each axis of a request with its position or distance, and whether they are distances.
pub fn lengths(
    request: &MoveRequest,
    scope: Scope,
    axes: &[AxisContext],
) -> Result<(Vec<(usize, f64)>, bool), Error> {
    let refuse = |cause: &str| Err(Code::InvalidRequest.because(cause));
    let is_relative = request.distance_m.is_some() || request.distances_m.is_some();
    let several = (&request.positions_m, &request.distances_m);
    let lengths = match ((request.position_m, request.distance_m), several, scope) {
        ((Some(length_m), None) | (None, Some(length_m)), (None, None), _) => {
            vec![(only_axis(scope, axes)?, length_m)]
        }
        ((None, None), (Some(named), None) | (None, Some(named)), Scope::Machine) => {
            by_place(named, axes)?
        }
        (_, _, Scope::Machine) if axes.len() > 1 => {
            return refuse("give exactly one of positions_m and distances_m");
        }
        _ => return refuse("give exactly one of position_m and distance_m"),
    };
    Ok((lengths, is_relative))
}

fn by_place(named: &ByAxis<f64>, axes: &[AxisContext]) -> Result<Vec<(usize, f64)>, Error> {
    let refuse =
        |cause| Code::InvalidRequest.because(format!("{cause}; the axes are {}", names(axes)));
    let mut lengths = Vec::new();
    for (name, length_m) in &named.0 {
        let axis = axes.iter().position(|axis| axis.config.name == *name);
        let axis = axis.ok_or_else(|| refuse(format!("there is no axis {name:.40?}")))?;
        if lengths.iter().any(|&(known, _)| known == axis) {
            return Err(refuse(format!("the axis {name} is named twice")));
        }
        lengths.push((axis, *length_m));
    }
    lengths.sort_by_key(|&(axis, _)| axis);
    if lengths.is_empty() {
        return Err(refuse("the move names no axis".into()));
    }
    Ok(lengths)
}

pub fn check_id(id: &str) -> Result<(), Error> {
    // These would break a line, or reorder the text around them.
    let is_layout = |c| matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let length = id.chars().count();
    if !(1..=MAX_ID_CHARS).contains(&length) {
        Err(Code::InvalidRequest.because(format!(
            "id has {length} characters, but must have 1 to {MAX_ID_CHARS}"
        )))
    } else if let Some(stray) = id.chars().find(|&c| c.is_control() || is_layout(c)) {
        Err(Code::InvalidRequest.because(format!("id holds {stray:?}, but must be printable text")))
    } else {
        Ok(())
    }
}

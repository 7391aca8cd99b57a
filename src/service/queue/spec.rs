//! A checked move: its targets and options, independent of its start and of the estimate.

use crate::motion::AxisSet;
use crate::plan::{Limits, Method, contract};
use crate::range::within;
use crate::service::axis::{AxisView, MachineView};
use crate::service::protocol::{
    ByAxis, Code, Error, MoveKind, MoveRequest, PathKind, Scope, Until,
};

const MAX_ID_CHARS: usize = 128;

#[derive(Clone, Debug)]
pub struct MoveSpec {
    /// For the record only; the fields below say how the move behaves.
    pub kind: MoveKind,
    /// Each axis with its target before rounding to counts, in the config's order.
    pub targets_m: Vec<(usize, f64)>,
    pub path: PathKind,
    /// The planning method; if absent, the axes' own.
    pub method: Option<Method>,
    /// The move keeps to these as well as to the configured limits, also through a reload.
    pub caps: Limits,
    /// The bound on the overshoot; if absent, each axis's own.
    pub overshoot_m: Option<f64>,
    pub dwell_s: f64,
    /// It is done only once slider and base have been measured still.
    pub ends_still: bool,
    pub needs_reference: bool,
    /// It looks for ringing all through its dwell, which ends when there is some to cancel.
    pub listens: bool,
    pub is_meant_to_ring: bool,
}

impl MoveSpec {
    fn new(kind: MoveKind, targets_m: Vec<(usize, f64)>, method: Option<Method>) -> Self {
        Self {
            kind,
            targets_m,
            path: PathKind::Line,
            method,
            caps: Limits {
                velocity_m_per_s: f64::INFINITY,
                acceleration_m_per_s2: f64::INFINITY,
                jerk_m_per_s3: f64::INFINITY,
            },
            overshoot_m: None,
            dwell_s: 0.0,
            ends_still: false,
            needs_reference: true,
            listens: false,
            is_meant_to_ring: false,
        }
    }

    pub fn of_one_axis(kind: MoveKind, axis: usize, to_m: f64, method: Method) -> Self {
        Self::new(kind, vec![(axis, to_m)], Some(method))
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
    pub fn method_for(&self, targets_m: &[(usize, f64)], machine: &MachineView) -> Method {
        let usual = targets_m
            .iter()
            .map(|&(axis, _)| machine[axis].config.axis.method);
        let usual = usual.min_by_key(|method| !method.is_vibration_free());
        self.method.or(usual).unwrap_or_default()
    }

    /// How far an axis may overshoot. A move that listens goes nowhere, so all its way is overshoot.
    pub fn overshoot_for(&self, axis: &AxisView) -> f64 {
        match self.listens {
            true => f64::INFINITY,
            false => self.overshoot_m.unwrap_or(axis.config.axis.overshoot_m),
        }
    }

    /// Whether a path's plans in flight cancel the ringing that its axis measures.
    pub fn cancels_ringing(&self, targets_m: &[(usize, f64)], machine: &MachineView) -> bool {
        (self.listens || self.method_for(targets_m, machine) == Method::Auto)
            && matches!(*targets_m, [(axis, _)] if machine[axis].learning.can_cancel_ringing())
    }

    /// Whether a new estimate makes the move re-plan even in flight.
    pub fn follows_estimate(&self, machine: &MachineView) -> bool {
        !self.listens
            && self
                .paths()
                .any(|path| self.method_for(path, machine).needs_solver())
    }

    /// `base_m` gives the position from which an axis's distance counts.
    pub fn requested(
        request: &MoveRequest,
        scope: Scope,
        machine: &MachineView,
        base_m: impl Fn(&AxisView) -> f64,
    ) -> Result<Self, Error> {
        let (mut targets_m, is_relative) = lengths(request, scope, machine)?;
        for (index, to_m) in &mut targets_m {
            let axis = &machine[*index];
            *to_m += if is_relative { base_m(axis) } else { 0.0 };
            let (least, greatest) = axis.parameters.travel_counts;
            if !to_m.is_finite() || !(least..=greatest).contains(&axis.counts(*to_m)) {
                let (least_m, greatest_m) = axis.config.travel_m;
                return Err(axis.with_axis(Code::OutOfTravel.because(format!(
                    "the target, {to_m:?} m, is outside the travel, {least_m} to {greatest_m} m"
                ))));
            }
        }
        let cap = |name, asked: Option<f64>, least: &f64, of: fn(Limits) -> f64| {
            let limits = targets_m
                .iter()
                .map(|&(axis, _)| of(machine[axis].config.limits));
            let most = limits.fold(0.0, f64::hypot);
            match asked {
                Some(value) if !(*least..=most).contains(&value) => Err(Code::InvalidLimits.because(format!(
                    "{name} is {value:?}, but must be at least {least} and at most the configured {most}"
                ))),
                _ => Ok(asked.unwrap_or(f64::INFINITY)),
            }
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
        within("overshoot_m", request.overshoot_m, contract::OVERSHOOT_M)
            .map_err(|cause| Code::InvalidLimits.because(cause))?;
        Ok(Self {
            overshoot_m: request.overshoot_m,
            path: request.path,
            caps,
            ends_still: request.until == Until::Still,
            ..Self::new(MoveKind::Move, targets_m, request.method)
        })
    }
}

/// Each axis of a request with its position or distance, and whether they are distances.
pub fn lengths(
    request: &MoveRequest,
    scope: Scope,
    machine: &MachineView,
) -> Result<(Vec<(usize, f64)>, bool), Error> {
    let refuse = |cause: &str| Err(Code::InvalidRequest.because(cause));
    let is_relative = request.distance_m.is_some() || request.distances_m.is_some();
    let several = (&request.positions_m, &request.distances_m);
    let lengths = match ((request.position_m, request.distance_m), several, scope) {
        ((Some(length_m), None) | (None, Some(length_m)), (None, None), _) => {
            vec![(machine.only_axis(scope)?.index, length_m)]
        }
        ((None, None), (Some(named), None) | (None, Some(named)), Scope::Machine) => {
            by_place(named, machine)?
        }
        (_, _, Scope::Machine) if machine.axes.len() > 1 => {
            return refuse("give exactly one of positions_m and distances_m");
        }
        _ => return refuse("give exactly one of position_m and distance_m"),
    };
    Ok((lengths, is_relative))
}

fn by_place(named: &ByAxis<f64>, machine: &MachineView) -> Result<Vec<(usize, f64)>, Error> {
    let refuse = |cause| {
        Code::InvalidRequest.because(format!(
            "{cause}; the axes are {}",
            Vec::from_iter(machine.names()).join(", ")
        ))
    };
    let mut lengths = Vec::new();
    for (name, length_m) in &named.0 {
        let axis = machine.names().position(|known| known == name);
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

//! Cancels the ringing of an axis that stands.

use crate::plan::Method;
use crate::service::axis::checks;
use crate::service::protocol::{Accepted, BufferMode, Code, Error, MoveKind};
use crate::service::queue::{Admission, MoveSpec};

/// How many periods of its slowest mode an axis waits for a measurement of the ringing.
const LISTEN_PERIODS: f64 = 4.5;

/// Queues a move that stands and listens, until a plan that cancels the ringing takes over.
pub fn settle(admission: &mut Admission) -> Result<Accepted, Error> {
    let axis = admission.only_axis(checks::ready_to_measure)?;
    let lack = match axis.config.base_signal() {
        None => Some("there is no base sensor in [sensor]"),
        Some(_) => (axis.learning.sensor_doubt())
            .or((!axis.config.estimator.cancel_ringing)
                .then_some("estimator.cancel_ringing is off")),
    };
    if let Some(lack) = lack {
        let cause = format!("the ringing cannot be cancelled, as {lack}");
        return Err(axis.with_axis(Code::NoSignal.because(cause)));
    }
    let modes = axis.learning.estimate().model.modes();
    let longest_period_s = modes
        .map(|mode| mode.frequency_hz.recip())
        .fold(0.0, f64::max);
    let (from_counts, at_m) = admission.start(axis, BufferMode::Buffered);
    let spec = MoveSpec {
        dwell_s: LISTEN_PERIODS * longest_period_s,
        listens: true,
        ..MoveSpec::of_one_axis(MoveKind::Settle, axis.index, at_m, Method::OcpS)
    };
    let queued = admission.prepare(spec, &from_counts, None)?;
    admission.accept(queued, BufferMode::Buffered, None)
}

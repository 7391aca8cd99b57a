//! Users' reads and writes of the drives' objects, one at a time.

use super::axis::{AxisView, MachineView, checks, drive};
use super::effects::Effect;
use super::protocol::{Client, Code, Error, Pending, Reply};
use super::requests::ObjectAccess;
use crate::config::Object;
use crate::motion::{Activity, ObjectBytes, Transfer, TransferError};

/// The transfer that is under way, and who waits for it.
#[derive(Default)]
pub struct Transfers(Option<(Transfer, Reply<ObjectBytes>)>);

impl Transfers {
    pub fn is_busy(&self) -> bool {
        self.0.is_some()
    }

    pub fn is_writing(&self) -> bool {
        matches!(&self.0, Some((transfer, _)) if transfer.write.is_some())
    }

    pub fn start(
        &mut self,
        client: &Client,
        access: ObjectAccess,
        axis: &AxisView,
        machine: &MachineView,
    ) -> Result<(Pending<ObjectBytes>, Effect), Error> {
        checks::online(axis)?;
        if self.is_busy() {
            return Err(Code::Busy.because("another SDO transfer is under way"));
        }
        let (index, subindex) = (access.index, access.subindex);
        if let Some(value) = &access.write {
            checks::in_control(axis, client)?;
            let facts = axis.facts.copied().unwrap_or_default();
            drive::check_write(axis.config, &facts, Object::new(index, subindex))?;
            // One drive may run several axes, and an object may bear on them all.
            let is_live = |axis: &&AxisView| {
                axis.snapshot.activity != Activity::Disabled || !axis.has_applied_commands
            };
            if let Some(live) = machine.axes.iter().find(is_live) {
                let cause = "an object can be written only while every axis is disabled";
                return Err(live.with_axis(Code::Busy.because(cause)));
            }
            tracing::info!(axis = axis.label, %client, "writing {value:02x?} to {index:#06x}:{subindex:02x}");
        }
        let transfer = Transfer {
            axis: axis.index,
            index,
            subindex,
            write: access.write,
        };
        let (reply, pending) = Pending::new();
        self.0 = Some((transfer.clone(), reply));
        Ok((pending, Effect::Transfer(Box::new(transfer))))
    }

    /// Answers the client, and returns the transfer if it has succeeded.
    pub fn finish(
        &mut self,
        outcome: Result<ObjectBytes, TransferError>,
        machine: &MachineView,
    ) -> Option<Transfer> {
        let (transfer, reply) = self.0.take()?;
        let failed = |error| machine[transfer.axis].with_axis(Code::SdoFailed.because(error));
        let has_succeeded = outcome.is_ok();
        let _ = reply.send(outcome.map_err(failed));
        has_succeeded.then_some(transfer)
    }
}

//! Users' reads and writes of the drives' objects, one at a time.

use super::axis::{AxisContext, checks, drive};
use super::outbox::Outbox;
use super::protocol::{Client, Code, Error, Reply};
use crate::config::Object;
use crate::motion::{Activity, ObjectBytes, Transfer, TransferError};

/// The transfer that is under way, and who waits for it.
#[derive(Default)]
pub struct Transfers(Option<(Transfer, Reply<ObjectBytes>)>);

impl Transfers {
    pub fn is_busy(&self) -> bool {
        self.0.is_some()
    }

    pub fn check(
        &self,
        client: &Client,
        transfer: &Transfer,
        axes: &[AxisContext],
    ) -> Result<(), Error> {
        let axis = &axes[transfer.axis];
        checks::online(axis)?;
        if self.is_busy() {
            return Err(Code::Busy.because("another SDO transfer is under way"));
        }
        if transfer.write.is_none() {
            return Ok(());
        }
        checks::in_control(axis, client)?;
        let object = Object::new(transfer.index, transfer.subindex);
        drive::check_write(&axis.config, &axis.facts.unwrap_or_default(), object)?;
        // One drive may run several axes, and an object may bear on them all.
        let is_live = |axis: &&AxisContext| {
            axis.snapshot.activity != Activity::Disabled || !axis.has_applied_commands()
        };
        match axes.iter().find(is_live) {
            Some(live) => Err(live.blame(
                Code::Busy.because("an object can be written only while every axis is disabled"),
            )),
            None => Ok(()),
        }
    }

    pub fn start(
        &mut self,
        client: &Client,
        transfer: Transfer,
        reply: Reply<ObjectBytes>,
        axes: &mut [AxisContext],
        out: &mut Outbox,
    ) {
        if let Transfer {
            axis,
            index,
            subindex,
            write: Some(value),
        } = &transfer
        {
            tracing::info!(axis = axes[*axis].label.as_deref(), %client, "writing {value:02x?} to {index:#06x}:{subindex:02x}");
            axes.iter_mut()
                .for_each(|axis| axis.is_being_written = true);
        }
        out.transfer = Some(transfer.clone());
        self.0 = Some((transfer, reply));
    }

    pub fn finish(
        &mut self,
        outcome: Result<ObjectBytes, TransferError>,
        axes: &mut [AxisContext],
    ) {
        let Some((transfer, reply)) = self.0.take() else {
            return;
        };
        axes.iter_mut()
            .for_each(|axis| axis.is_being_written = false);
        let axis = &mut axes[transfer.axis];
        if let (Ok(_), Some(facts), Some(value)) = (&outcome, &mut axis.facts, &transfer.write) {
            drive::note_write(facts, transfer.index, value);
        }
        let _ = reply.send(outcome.map_err(|error| axis.blame(Code::SdoFailed.because(error))));
    }
}

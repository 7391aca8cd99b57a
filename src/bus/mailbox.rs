//! Serves the objects that the process data lack through the mailbox, beside the cycle.

use std::cell::Cell;
use std::convert::Infallible;

use smol::future::yield_now;

use super::image::Unmapped;
use super::objects::{ERROR_CODE, MODE, MODE_DISPLAY};
use super::sdo::{Dictionary, Handle};
use super::ticker::MILLISECOND;
use crate::axis::{Inputs, OperationMode, Outputs};

const FAULT: u16 = 0x0008;
/// The pause after a transfer that did not bring what was wanted.
const PAUSE_NS: u64 = 5 * MILLISECOND;

/// What the cycle and [`Self::serve`] tell each other.
pub struct SlowObjects {
    unmapped: Unmapped,
    wanted_mode: Cell<OperationMode>,
    has_fault: Cell<bool>,
    mode_display: Cell<i8>,
    error_code: Cell<u16>,
}

impl SlowObjects {
    pub fn new(unmapped: Unmapped) -> Self {
        Self {
            unmapped,
            wanted_mode: Cell::default(),
            has_fault: Cell::default(),
            mode_display: Cell::default(),
            error_code: Cell::default(),
        }
    }

    /// Takes note of what the axis wants.
    pub fn note(&self, outputs: &Outputs) {
        if self.wanted_mode.replace(outputs.mode) != outputs.mode {
            self.mode_display.set(0);
        }
    }

    /// Fills in what the process data lack. A value that is not known yet is 0.
    pub fn complete(&self, mut inputs: Inputs) -> Inputs {
        self.has_fault.set(inputs.status_word & FAULT != 0);
        if !self.has_fault.get() {
            self.error_code.set(0);
        }
        if self.unmapped.mode_display {
            inputs.mode_display = self.mode_display.get();
        }
        if self.unmapped.error_code {
            inputs.error_code = self.error_code.get();
        }
        inputs
    }

    /// Polled once a cycle, it has one frame under way at most. It uses the mailbox only when
    /// the mode changes or the drive has a fault.
    pub async fn serve(&self, drive: &Dictionary<'_, impl Handle>) -> Infallible {
        let mut written = None;
        loop {
            let wanted = self.wanted_mode.get();
            let mut is_settled = true;
            if self.unmapped.mode && written != Some(wanted) {
                let write = drive.write(MODE, wanted as u32, 1).await;
                written = write.ok().map(|()| wanted);
                is_settled &= written.is_some();
            }
            if self.unmapped.mode_display && self.mode_display.get() != wanted as i8 {
                let display = drive.read(MODE_DISPLAY).await.unwrap_or(0);
                if self.wanted_mode.get() == wanted {
                    self.mode_display.set(display);
                }
                is_settled &= display == wanted as i8;
            }
            if self.unmapped.error_code && self.has_fault.get() && self.error_code.get() == 0 {
                self.error_code
                    .set(drive.read(ERROR_CODE).await.unwrap_or(0));
                is_settled &= self.error_code.get() != 0;
            }
            match is_settled {
                true => yield_now().await,
                false => drive.ticker.sleep(PAUSE_NS).await,
            }
        }
    }
}

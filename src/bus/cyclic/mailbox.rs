//! Serves the objects that the process data lack through the mailbox, beside the cycle.

use std::cell::Cell;
use std::convert::Infallible;

use smol::future::yield_now;

use super::image::Unmapped;
use crate::bus::coe::objects::{ERROR_CODE, MODE, MODE_DISPLAY};
use crate::bus::coe::sdo::{Dictionary, Handle};
use crate::bus::transport::ticker::MILLISECOND;
use crate::motion::{Inputs, OperationMode, Outputs};

const FAULT: u16 = 0x0008;
/// The pause before the drive is asked again.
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
        } else {
            self.mode_display.set(inputs.mode_display);
        }
        if self.unmapped.error_code {
            inputs.error_code = self.error_code.get();
        }
        inputs
    }

    /// Polled once a cycle, it has one frame under way at most. It uses the mailbox only
    /// until the drive shows the wanted mode, and has named its fault.
    pub async fn serve(&self, drive: &Dictionary<'_, impl Handle>) -> Infallible {
        loop {
            let wanted = self.wanted_mode.get();
            let lacks_mode = self.mode_display.get() != wanted as i8;
            let lacks_code = self.has_fault.get() && self.error_code.get() == 0;
            if lacks_code && self.unmapped.error_code {
                self.error_code
                    .set(drive.read(ERROR_CODE).await.unwrap_or(0));
            }
            if lacks_mode && self.unmapped.mode {
                // A write that fails leaves the display wrong, and so is repeated.
                let _ = drive.write(MODE, wanted as u32, 1).await;
            }
            if lacks_mode && self.unmapped.mode_display {
                let display = drive.read(MODE_DISPLAY).await.unwrap_or(0);
                if self.wanted_mode.get() == wanted {
                    self.mode_display.set(display);
                }
            }
            match lacks_mode || lacks_code {
                true => drive.ticker.sleep(PAUSE_NS).await,
                false => yield_now().await,
            }
        }
    }
}

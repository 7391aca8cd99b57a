//! The drives' mailboxes in OP, served beside the cycle: emergencies, users' transfers, and the
//! objects that the process data lack.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;

use smol::future::yield_now;

use super::client::Client;
use super::segment::{Axis, Segment};
use crate::bus::coe::mailbox::Mailbox;
use crate::bus::coe::objects::Role;
use crate::bus::transport::ticker::MILLISECOND;
use crate::config::Object;
use crate::motion::{
    Inputs, MAX_AXES, Notice, ObjectBytes, OperationMode, Outputs, Transfer, TransferError,
};

/// The fault bit of the status word, and all bits that give the drive's state (CiA 402).
const FAULT: u16 = 0x0008;
const STATE: u16 = 0x006F;
/// The pause before a drive is asked again grows from the one to the other, since some drives
/// never echo the mode.
const FIRST_PAUSE_NS: u64 = 2 * MILLISECOND;
const LONGEST_PAUSE_NS: u64 = 500 * MILLISECOND;

/// One axis's mode and error code, for where they go through the mailbox.
#[derive(Default)]
struct MailboxObjects {
    wanted_mode: Cell<OperationMode>,
    state: Cell<u16>,
    mode_display: Cell<i8>,
    error_code: Cell<u16>,
    /// When the drive was last asked, and the pause to keep after that.
    asked_ns: Cell<u64>,
    pause_ns: Cell<u64>,
}

/// What the cycle and [`Self::serve`] tell each other.
pub struct Acyclic<'s> {
    segment: &'s Segment<'s>,
    axes: [MailboxObjects; MAX_AXES],
    /// A bit for each drive whose mail waits.
    mail: Cell<u32>,
    transfer: RefCell<Option<Transfer>>,
    outcome: RefCell<Option<Result<ObjectBytes, TransferError>>>,
    /// Whether there may be an outcome or an emergency to pass on.
    has_news: Cell<bool>,
}

impl<'s> Acyclic<'s> {
    pub fn new(segment: &'s Segment<'s>) -> Self {
        Self {
            segment,
            axes: Default::default(),
            mail: Cell::default(),
            transfer: RefCell::default(),
            outcome: RefCell::default(),
            has_news: Cell::new(true),
        }
    }

    /// Fills in what an axis's process data lack. A value that is not known yet is 0.
    pub fn complete(&self, axis: usize, mut inputs: Inputs) -> Inputs {
        let (objects, image) = (&self.axes[axis], &self.segment.axes[axis].image);
        let state = inputs.status_word & STATE;
        if objects.state.replace(state) != state {
            objects.pause_ns.set(0);
        }
        if state & FAULT == 0 {
            objects.error_code.set(0);
        }
        match image.has(Role::ModeDisplay) {
            true => objects.mode_display.set(inputs.mode_display),
            false => inputs.mode_display = objects.mode_display.get(),
        }
        if !image.has(Role::ErrorCode) {
            inputs.error_code = objects.error_code.get();
        }
        inputs
    }

    /// Takes note of what the axes and the user want, and of a drive with `mail`, and tells the
    /// client what has come of it so far.
    pub fn attend(&self, client: &mut Client, outputs: &[Outputs], mail: Option<usize>) {
        for (objects, outputs) in self.axes.iter().zip(outputs) {
            if objects.wanted_mode.replace(outputs.mode) != outputs.mode {
                objects.mode_display.set(0);
                objects.pause_ns.set(0);
            }
        }
        self.mail
            .update(|bits| bits | mail.map_or(0, |drive| 1 << drive));
        if self.has_news.take() {
            for (axis, it) in self.segment.axes.iter().enumerate() {
                while let Some(emergency) = self.mailbox(it).take_emergency() {
                    client.notice(Notice::Emergency { axis, emergency });
                }
            }
            if let Some(outcome) = self.outcome.take() {
                client.notice(Notice::Transferred(outcome));
            }
        }
        if let Some(transfer) = client.next_transfer() {
            self.transfer.replace(Some(transfer));
        }
    }

    /// Polled once a cycle, it has one frame under way at most, and none while nothing is asked.
    pub async fn serve(&self) -> Infallible {
        loop {
            for (drive, it) in self.segment.drives.iter().enumerate() {
                if self.mail.get() >> drive & 1 != 0 {
                    // Mail that cannot be read now is still flagged in the next frames.
                    let _ = it.mailbox.collect().await;
                    self.mail.update(|bits| bits & !(1 << drive));
                    self.has_news.set(true);
                }
            }
            for (objects, axis) in self.axes.iter().zip(&self.segment.axes) {
                if let Some(due) = due_objects(objects, axis, self.mailbox(axis)) {
                    self.refresh(objects, axis, due).await;
                    self.has_news.set(true);
                }
            }
            if self.transfer.borrow().is_some()
                && let Some(transfer) = self.transfer.take()
            {
                self.outcome.replace(Some(self.run(transfer).await));
                self.has_news.set(true);
            }
            yield_now().await;
        }
    }

    fn mailbox(&self, axis: &Axis) -> &Mailbox<'s> {
        &self.segment.drives[axis.drive].mailbox
    }

    async fn run(&self, transfer: Transfer) -> Result<ObjectBytes, TransferError> {
        let axis = self.segment.axes.get(transfer.axis);
        let axis = axis.ok_or(TransferError::NoAnswer)?;
        let mailbox = self.mailbox(axis);
        let object = Object::new(transfer.index, transfer.subindex);
        match &transfer.write {
            Some(_) if axis.outputs.contains(&object) => return Err(TransferError::Mapped),
            Some(data) => mailbox.download(object, data, false).await?,
            None => return Ok(mailbox.upload(object).await?),
        }
        Ok(ObjectBytes::new())
    }

    async fn refresh(
        &self,
        objects: &MailboxObjects,
        axis: &Axis,
        [code, mode, display]: DueObjects,
    ) {
        let (mailbox, wanted) = (self.mailbox(axis), objects.wanted_mode.get());
        objects
            .pause_ns
            .update(|ns| (2 * ns).clamp(FIRST_PAUSE_NS, LONGEST_PAUSE_NS));
        if let Some(object) = code {
            objects
                .error_code
                .set(mailbox.read(object).await.unwrap_or(0) as u16);
        }
        if let Some(object) = mode {
            // A write that fails leaves the display wrong, and so is repeated.
            let _ = mailbox.write(object, wanted as u32, 1).await;
        }
        if let Some(object) = display {
            let shown = mailbox.read(object).await.unwrap_or(0);
            if objects.wanted_mode.get() == wanted {
                objects.mode_display.set(shown as i8);
            }
        }
        objects.asked_ns.set(mailbox.master.ticker.now_ns());
    }
}

/// The error code, the mode and its display, where each has to go through the mailbox now.
type DueObjects = [Option<Object>; 3];

/// The mailbox is used only until the drive shows the wanted mode, and has named its fault.
fn due_objects(objects: &MailboxObjects, axis: &Axis, mailbox: &Mailbox) -> Option<DueObjects> {
    let lacks_mode = objects.mode_display.get() != objects.wanted_mode.get() as i8;
    let lacks_code = objects.state.get() & FAULT != 0 && objects.error_code.get() == 0;
    let now_ns = mailbox.master.ticker.now_ns();
    if !(lacks_mode || lacks_code) || now_ns < objects.asked_ns.get() + objects.pause_ns.get() {
        return None;
    }
    let unmapped = |role, is_needed: bool| {
        axis.channel
            .object(role)
            .filter(|_| is_needed && !axis.image.has(role))
    };
    Some([
        unmapped(Role::ErrorCode, lacks_code),
        unmapped(Role::Mode, lacks_mode),
        unmapped(Role::ModeDisplay, lacks_mode),
    ])
}

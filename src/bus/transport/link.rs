//! The one loop that carries ethercrab's frames over a wire and its replies back.
//!
//! ethercrab's own timeouts are switched off, because they run on the host's clock and lock a
//! global reactor. Every deadline is kept here or in the cycle, on the wire's clock.

use std::pin::pin;
use std::time::{Duration, Instant};

use ethercrab::{MainDevice, MainDeviceConfig, PduRx, PduStorage, PduTx, RetryBehaviour, Timeouts};
use smol::future::{FutureExt, block_on, yield_now};

use super::frame::{self, Frame, MAX_FRAME, MIN_FRAME};
use super::register;
use super::ticker::{MILLISECOND, SECOND, Ticker, poll_once};
use super::wire::Wire;
use crate::config::MAX_DEVICES;

/// The station address that ethercrab gives the first device; the others follow.
const FIRST_ADDRESS: u16 = 0x1000;
/// How often a frame outside the process data is sent before it counts as unanswered.
const MAX_SENDS: u32 = 4;
const REPLY_TIMEOUT_NS: u64 = 50 * MILLISECOND;
/// The longest wait without a call to the [`KeepAlive`].
pub const WAIT_SLICE_NS: u64 = 5 * MILLISECOND;
/// How long ethercrab may wait for a change of state, and over anything else.
const STATE_TIMEOUT_NS: u64 = 10 * SECOND;
const BUSY_TIMEOUT_NS: u64 = 5 * SECOND;
/// An AL error that is still flagged after this long is a refusal, not a leftover.
const REFUSAL_NS: u64 = 200 * MILLISECOND;
const JOB_TIMEOUT_NS: u64 = 600 * SECOND;
/// A flood of foreign frames must not hold the cycle up.
const MAX_FRAMES_AT_ONCE: usize = 64;

/// Why the link gave up.
#[derive(Clone, Debug, thiserror::Error)]
pub enum LinkError {
    #[error("the bus was told to finish")]
    Cancelled,
    #[error("{0}")]
    Unplugged(String),
    #[error(
        "no EtherCAT device answers; check the drive's power, that the cable is in its IN port, \
         and bus.interface"
    )]
    Silent,
    #[error("{}", stuck(*register))]
    Stuck { register: u16 },
    #[error("it does not come to an end; a device's EEPROM may be corrupt")]
    Endless,
}

fn stuck(polled: u16) -> &'static str {
    match polled {
        register::AL_STATUS => "it did not change its state",
        register::EEPROM_CONTROL => "its EEPROM stays busy; switch it off and on",
        _ => "it stays busy; switch it off and on",
    }
}

/// Is told the time while the link works, and answers whether to go on.
pub type KeepAlive<'a> = &'a mut dyn FnMut(u64) -> bool;

/// The two kinds of frame, of which one each can be under way.
#[derive(Clone, Copy, Debug)]
pub enum Lane {
    ProcessData,
    Command,
}

/// A request, and later its reply.
#[derive(Default)]
struct Slot {
    frame: Frame,
    is_open: bool,
    is_answered: bool,
    sends: u32,
}

impl Slot {
    /// Starts a request, and returns how many of its bytes were taken.
    fn open(&mut self, request: &[u8]) -> usize {
        self.frame.clear();
        let fits = self.frame.try_extend_from_slice(request).is_ok();
        let padding = MIN_FRAME.saturating_sub(self.frame.len());
        self.frame.extend(std::iter::repeat_n(0, padding));
        (self.is_open, self.is_answered, self.sends) = (fits, false, 0);
        if fits { request.len() } else { 0 }
    }
}

/// Joins ethercrab to a wire.
pub struct Link<'a> {
    wire: &'a mut dyn Wire,
    tx: PduTx<'a>,
    rx: PduRx<'a>,
    ticker: &'a Ticker,
    slots: [Slot; 2],
    inbox: [u8; MAX_FRAME],
    /// The device and register that are being read over and over, and since when.
    polling: Option<((u16, u16), u64)>,
    time_in_wire: Duration,
}

/// ethercrab's main device, with the timers to use beside it.
#[derive(Clone, Copy)]
pub struct Master<'a> {
    pub main: &'a MainDevice<'a>,
    pub ticker: &'a Ticker,
}

/// Runs `session` on a fresh ethercrab, which lives on the stack and leaves nothing behind.
pub fn with_link<T, E: From<LinkError>>(
    wire: &mut dyn Wire,
    session: impl FnOnce(&mut Link, Master) -> Result<T, E>,
) -> Result<T, E> {
    wire.connect().map_err(LinkError::Unplugged)?;
    let storage = PduStorage::<4, MAX_FRAME>::new();
    let (tx, rx, pdu_loop) = storage.try_split().map_err(|()| LinkError::Cancelled)?;
    let never = Duration::MAX;
    let timeouts = Timeouts {
        state_transition: never,
        pdu: never,
        eeprom: never,
        wait_loop_delay: Duration::ZERO,
        mailbox_echo: never,
        mailbox_response: never,
    };
    let config = MainDeviceConfig {
        // Bring-up aligns the clocks itself, and only if there are several.
        dc_static_sync_iterations: 0,
        retry_behaviour: RetryBehaviour::None,
    };
    let main = &MainDevice::new(pdu_loop, timeouts, config);
    let ticker = &Ticker::default();
    let mut link = Link {
        wire,
        tx,
        rx,
        ticker,
        slots: Default::default(),
        inbox: [0; MAX_FRAME],
        polling: None,
        time_in_wire: Duration::ZERO,
    };
    session(&mut link, Master { main, ticker })
}

impl Link<'_> {
    pub fn now_ns(&self) -> u64 {
        self.wire.now_ns()
    }

    /// The position of the device that the latest command was for.
    pub fn last_position(&self) -> Option<usize> {
        let last = frame::datagrams(&self.slots[Lane::Command as usize].frame).next()?;
        let position = usize::from(last.device.checked_sub(FIRST_ADDRESS)?);
        (position < MAX_DEVICES).then_some(position)
    }

    /// The time spent sending and receiving since the last call.
    pub fn take_time_in_wire(&mut self) -> Duration {
        std::mem::take(&mut self.time_in_wire)
    }

    pub fn await_cycle(&mut self, until_ns: u64) {
        self.wire.await_cycle(until_ns);
        self.ticker.set(self.wire.now_ns());
    }

    /// Takes over the command that ethercrab has ready, if any. The lane forgets its last one.
    pub fn stage_command(&mut self) -> bool {
        let slot = &mut self.slots[Lane::Command as usize];
        let sendable = self.tx.next_sendable_frame();
        sendable.is_some_and(|it| it.send_blocking(|bytes| Ok(slot.open(bytes))).is_ok())
    }

    pub fn stage_process_data(&mut self, frame: &[u8]) {
        self.slots[Lane::ProcessData as usize].open(frame);
    }

    /// The frame that ethercrab makes of `command`, which is not sent.
    pub fn encode(&mut self, command: impl Future) -> Option<&[u8]> {
        let mut command = pin!(command);
        let is_staged = poll_once(command.as_mut()).is_none() && self.stage_command();
        let slot = &mut self.slots[Lane::Command as usize];
        slot.is_open = false;
        is_staged.then_some(&slot.frame)
    }

    /// Sends the lane's request if it is still unanswered. One that has been sent too often
    /// fails in ethercrab instead.
    pub fn send(&mut self, lane: Lane) {
        let slot = &mut self.slots[lane as usize];
        if slot.is_open && slot.sends < MAX_SENDS {
            slot.sends += 1;
            let start = Instant::now();
            self.wire.send(&slot.frame);
            self.time_in_wire += start.elapsed();
        } else if slot.is_open {
            slot.is_open = false;
            frame::mark_unanswered(&mut slot.frame);
            let _ = self.rx.receive_frame(&slot.frame);
        }
    }

    /// Hands ethercrab the replies that it waits for. Whatever else has arrived is dropped:
    /// late, doubled, cut short or foreign.
    pub fn collect(&mut self) {
        for _ in 0..MAX_FRAMES_AT_ONCE {
            if !self.slots.iter().any(|slot| slot.is_open) {
                return;
            }
            let start = Instant::now();
            let length = self.wire.receive(&mut self.inbox);
            self.time_in_wire += start.elapsed();
            match length {
                Some(length) => self.accept(length),
                None => return,
            }
        }
    }

    fn accept(&mut self, length: usize) {
        let reply = self.inbox.get(..length).unwrap_or_default();
        let mut open = self
            .slots
            .iter_mut()
            .enumerate()
            .filter(|(_, slot)| slot.is_open);
        let Some((lane, slot)) = open.find(|(_, slot)| frame::answers(reply, &slot.frame)) else {
            return;
        };
        slot.frame.clear();
        slot.is_open = false;
        slot.is_answered = slot.frame.try_extend_from_slice(reply).is_ok();
        if lane == Lane::Command as usize {
            // An error means that nobody waits for this reply any more.
            let _ = self.rx.receive_frame(&slot.frame);
        }
    }

    /// The reply to the lane's latest request.
    pub fn reply(&self, lane: Lane) -> Option<&[u8]> {
        let slot = &self.slots[lane as usize];
        slot.is_answered.then_some(&slot.frame)
    }

    /// Runs `job` to its end while no process data flow.
    pub fn run<T, E: From<LinkError>>(
        &mut self,
        keep_alive: KeepAlive,
        job: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        self.slots[Lane::ProcessData as usize].is_open = false;
        self.polling = None;
        self.ticker.set(self.now_ns());
        block_on(job.or(async { Err(self.serve(keep_alive).await.into()) }))
    }

    /// Carries one frame for each poll, until something goes wrong.
    async fn serve(&mut self, keep_alive: KeepAlive<'_>) -> LinkError {
        let deadline_ns = self.now_ns() + JOB_TIMEOUT_NS;
        while self.now_ns() < deadline_ns {
            if !keep_alive(self.now_ns()) {
                return LinkError::Cancelled;
            }
            if !self.stage_command() {
                self.polling = None;
                self.wire.sleep(self.now_ns() + MILLISECOND);
            } else if let Err(problem) = self.round_trip(keep_alive).and_then(|()| self.pace()) {
                return problem;
            }
            self.ticker.set(self.now_ns());
            yield_now().await;
        }
        LinkError::Endless
    }

    fn round_trip(&mut self, keep_alive: KeepAlive) -> Result<(), LinkError> {
        for _ in 0..MAX_SENDS {
            self.send(Lane::Command);
            let deadline_ns = self.now_ns() + REPLY_TIMEOUT_NS;
            loop {
                let now_ns = self.now_ns();
                self.collect();
                if self.reply(Lane::Command).is_some() {
                    return Ok(());
                } else if !keep_alive(now_ns) {
                    return Err(LinkError::Cancelled);
                } else if now_ns >= deadline_ns {
                    break;
                }
                self.wire.await_frame(now_ns + WAIT_SLICE_NS);
            }
        }
        let cause = self.wire.connect().err();
        Err(cause.map_or(LinkError::Silent, LinkError::Unplugged))
    }

    /// ethercrab waits for a device by reading one register over and over. This slows such a
    /// loop down, and ends it when the device has refused or takes too long.
    fn pace(&mut self) -> Result<(), LinkError> {
        let now_ns = self.now_ns();
        let reply = &self.slots[Lane::Command as usize].frame;
        let read = frame::datagrams(reply).next().filter(|d| d.is_read());
        let address = read.map(|read| (read.device, read.register));
        let Some(((_, polled), since_ns)) = self.polling.filter(|(at, _)| Some(*at) == address)
        else {
            self.polling = address.map(|address| (address, now_ns));
            return Ok(());
        };
        let mut statuses = frame::datagrams(reply).filter_map(|d| d.al_status());
        let timeout_ns = match polled {
            register::AL_STATUS if statuses.any(|status| status.has_error()) => REFUSAL_NS,
            register::AL_STATUS => STATE_TIMEOUT_NS,
            _ => BUSY_TIMEOUT_NS,
        };
        let waited_ns = now_ns - since_ns;
        if waited_ns > timeout_ns {
            return Err(LinkError::Stuck { register: polled });
        }
        let pause_ns = (waited_ns / 4).clamp(20_000, WAIT_SLICE_NS);
        self.wire.sleep(now_ns + pause_ns);
        Ok(())
    }
}

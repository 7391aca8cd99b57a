//! The bus thread: bring up, cycle, say what went wrong, and start again.

use std::convert::Infallible;
use std::io;
use std::thread::{self, JoinHandle};

use super::cyclic::client::Client;
use super::cyclic::operation::Operation;
use super::cyclic::realtime;
use super::device_error::Label;
use super::error::{self, BusError, guarded};
use super::settings::Settings;
use super::startup::esi::Libraries;
use super::startup::steps::Steps;
use super::startup::{bring_up, discovery};
use super::transport::link::{Link, LinkError, Master, WAIT_SLICE_NS, with_link};
use super::transport::ticker::{MILLISECOND, SECOND};
use super::transport::wire::Wire;
use crate::config::Config;
use crate::motion::{Cyclic, Outage, Report};

/// The name of the bus thread, which catches its own panics.
pub const THREAD_NAME: &str = "bus";

const FIRST_PAUSE_NS: u64 = 20 * MILLISECOND;
const LONGEST_PAUSE_NS: u64 = SECOND;
const STACK_BYTES: usize = 4 << 20;

/// Starts the thread that runs the bus and steps `cyclic`, until that finishes or panics.
/// Fails with `InvalidInput` if `drive.esi` cannot be read.
pub fn spawn(
    mut wire: Box<dyn Wire>,
    config: &Config,
    cyclic: impl Cyclic + 'static,
) -> io::Result<JoinHandle<()>> {
    let settings = Settings::of(config);
    let libraries = Libraries::open(&settings)
        .map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause))?;
    let client = Client::new(Box::new(cyclic), &settings, wire.now_ns());
    thread::Builder::new()
        .name(THREAD_NAME.into())
        .stack_size(STACK_BYTES)
        .spawn(move || supervise(&mut *wire, client, &settings, &libraries))
}

/// Checks that the ESI files which the config names can be read.
pub fn check_esi(config: &Config) -> Result<(), String> {
    Libraries::open(&Settings::of(config)).map(drop)
}

pub(super) fn supervise(
    wire: &mut dyn Wire,
    mut client: Client,
    settings: &Settings,
    libraries: &Libraries,
) {
    for warning in realtime::enter(&settings.bus) {
        client.report(Report::Warning(warning));
    }
    client.step_down(wire.now_ns(), Outage::BringUp);
    let mut pause_ns = FIRST_PAUSE_NS;
    while !client.is_finished() {
        let mut session = Session {
            client: &mut client,
            settings,
            libraries,
            labels: Vec::new(),
            reached_op: false,
        };
        let attempt = guarded(|| {
            with_link(wire, |link, master| {
                let Err(error) = session.operate(link, master);
                Err::<(), _>(session.take_down(link, master, error))
            })
        });
        if session.reached_op {
            pause_ns = FIRST_PAUSE_NS;
        }
        match attempt {
            Ok(()) | Err(BusError::Link(LinkError::Cancelled)) => continue,
            Err(error) => {
                if error.is_unreachable() {
                    client.step_down(wire.now_ns(), Outage::Silent);
                }
                client.report(Report::Failed(error.to_string()));
            }
        }
        let until_ns = wire.now_ns() + pause_ns;
        while wire.now_ns() < until_ns && client.attend(wire.now_ns()) {
            wire.sleep(wire.now_ns() + WAIT_SLICE_NS);
        }
        pause_ns = (2 * pause_ns).min(LONGEST_PAUSE_NS);
    }
}

/// One life of the bus, from reset to its next failure.
struct Session<'s> {
    client: &'s mut Client,
    settings: &'s Settings,
    libraries: &'s Libraries,
    /// The devices that are meant to reach OP.
    labels: Vec<Label>,
    reached_op: bool,
}

impl Session<'_> {
    fn operate(&mut self, link: &mut Link, master: Master) -> Result<Infallible, BusError> {
        let client = &mut *self.client;
        Steps::new(link, &mut |now_ns| client.attend(now_ns))
            .run("counting the devices", discovery::count(master))?;
        client.step_down(link.now_ns(), Outage::BringUp);
        let mut keep_alive = |now_ns| client.attend(now_ns);
        let mut steps = Steps::new(link, &mut keep_alive);
        let segment = bring_up::to_safe_op(&mut steps, master, self.settings, self.libraries);
        let Steps {
            reports, labels, ..
        } = steps;
        self.labels = labels;
        reports.into_iter().for_each(|it| client.report(it));
        let segment = segment?;
        let mut operation = Operation::start(link, client, master, &segment, self.settings)?;
        operation.enter_op()?;
        self.reached_op = true;
        Err(operation.run())
    }

    /// Adds what the devices have to say about `error`, and leaves them in INIT.
    fn take_down(&mut self, link: &mut Link, master: Master, error: BusError) -> BusError {
        if matches!(
            error,
            BusError::Link(LinkError::Silent | LinkError::Unplugged(_))
        ) {
            return error;
        }
        let mut to_the_end = |now_ns| {
            self.client.attend(now_ns);
            true
        };
        let complaints = link.run(&mut to_the_end, async {
            let complaints = match error.is_unreachable() || error.names_device() {
                true => Vec::new(),
                false => error::complaints(master.main, &self.labels).await?,
            };
            discovery::release(master).await?;
            Ok(complaints)
        });
        match complaints {
            Ok(complaints) => error.with(complaints),
            Err(cause @ BusError::Link(LinkError::Unplugged(_))) if !error.is_unreachable() => {
                cause
            }
            _ => error,
        }
    }
}

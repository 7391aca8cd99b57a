//! The bus thread: bring up, cycle, say what went wrong, and start again.

use std::io;
use std::thread::{self, JoinHandle};

use super::cyclic::client::Client;
use super::cyclic::operation::Operation;
use super::cyclic::realtime;
use super::error::{self, BusError, guarded};
use super::settings::Settings;
use super::startup::bring_up;
use super::startup::discovery;
use super::transport::link::{Link, Master, WAIT_SLICE_NS, with_link};
use super::transport::ticker::{MILLISECOND, SECOND};
use super::transport::wire::Wire;
use crate::bus::transport::link::LinkError;
use crate::config::{BusSettings, DriveSettings, SensorSettings};
use crate::motion::Outage;
use crate::motion::{Cyclic, Report};

/// The name of the bus thread, which catches its own panics.
pub const THREAD_NAME: &str = "bus";

const FIRST_PAUSE_NS: u64 = 20 * MILLISECOND;
const LONGEST_PAUSE_NS: u64 = SECOND;
const STACK_BYTES: usize = 4 << 20;

/// Starts the thread that runs the bus and steps `cyclic`, until that finishes or panics.
/// The settings must have been validated.
pub fn spawn(
    mut wire: Box<dyn Wire>,
    bus: &BusSettings,
    drive: &DriveSettings,
    sensor: &SensorSettings,
    cyclic: impl Cyclic + 'static,
) -> io::Result<JoinHandle<()>> {
    let settings = Settings {
        bus: bus.clone(),
        drive: drive.clone(),
        sensor: sensor.clone(),
    };
    let client = Client::new(Box::new(cyclic), bus, wire.now_ns());
    thread::Builder::new()
        .name(THREAD_NAME.into())
        .stack_size(STACK_BYTES)
        .spawn(move || supervise(&mut *wire, client, &settings))
}

pub(super) fn supervise(wire: &mut dyn Wire, mut client: Client, settings: &Settings) {
    for warning in realtime::enter(&settings.bus) {
        client.report(Report::Warning(warning));
    }
    client.step_down(wire.now_ns(), Outage::BringUp);
    let mut pause_ns = FIRST_PAUSE_NS;
    while !client.is_finished() {
        let mut reached_op = false;
        let attempt = guarded(|| {
            with_link(wire, |link, master| {
                let Err(problem) = operate(link, &mut client, master, settings, &mut reached_op);
                Err::<(), _>(take_down(link, &mut client, master, problem))
            })
        });
        match attempt {
            Ok(()) | Err(BusError::Link(LinkError::Cancelled)) => continue,
            Err(problem) => {
                if problem.is_unreachable() {
                    client.step_down(wire.now_ns(), Outage::Silent);
                }
                client.report(Report::Failed(problem.to_string()));
            }
        }
        if reached_op {
            pause_ns = FIRST_PAUSE_NS;
        }
        let until_ns = wire.now_ns() + pause_ns;
        while wire.now_ns() < until_ns && client.attend(wire.now_ns()) {
            wire.sleep(wire.now_ns() + WAIT_SLICE_NS);
        }
        pause_ns = (2 * pause_ns).min(LONGEST_PAUSE_NS);
    }
}

fn operate(
    link: &mut Link,
    client: &mut Client,
    master: Master,
    settings: &Settings,
    reached_op: &mut bool,
) -> Result<std::convert::Infallible, BusError> {
    let segment = bring_up::to_safe_op(link, client, master, settings)?;
    let mut operation = Operation::start(link, client, master, &segment, settings);
    operation.enter_op()?;
    *reached_op = true;
    Err(operation.run())
}

/// Adds what the devices have to say about `problem`, and leaves them in INIT.
fn take_down(link: &mut Link, client: &mut Client, master: Master, problem: BusError) -> BusError {
    if matches!(
        problem,
        BusError::Link(LinkError::Silent) | BusError::Link(LinkError::Unplugged(_))
    ) {
        return problem;
    }
    let mut to_the_end = |now_ns| {
        client.attend(now_ns);
        true
    };
    let complaints = link.run(&mut to_the_end, async {
        let complaints = match problem {
            BusError::Link(LinkError::Cancelled) => Vec::new(),
            _ => error::complaints(master.main).await?,
        };
        discovery::release(master).await?;
        Ok(complaints)
    });
    match complaints {
        Ok(complaints) => problem.with(&complaints),
        Err(cause @ BusError::Link(LinkError::Unplugged(_))) if !problem.is_unreachable() => cause,
        _ => problem,
    }
}

//! `stillpoint sim`: the virtual drives on a network interface, in real time.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use super::{ConfigArg, Failure};
use crate::bus::{self, RawSocket};
use crate::daemon::wire;
use crate::sim::{SimHandle, TraceRow, VirtualDrive};

/// Without frames, the drive's time is brought up to date this often.
const IDLE_STEP: Duration = Duration::from_millis(10);
const REPORT_INTERVAL: Duration = Duration::from_millis(50);
const TRACE_HEADER: &str = "t_s,target_m,position_m,base_m,velocity_m_per_s,ringing_m,\
                            following,enabled,al_state,error_code,refusals";

#[derive(clap::Args)]
pub struct Args {
    /// The network interface to answer on, such as one end of a veth pair
    #[arg(long, short, value_name = "NAME")]
    interface: String,
    #[command(flatten)]
    config: ConfigArg,
    /// Write a row of CSV to this file for each of the drive's cycles; with [axes], each axis's
    /// name goes before the extension, as in trace.x.csv
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// SCHED_FIFO priority, or 0 for none; above the daemon's, it answers at once as a chip does
    #[arg(long, default_value_t = 90, value_parser = clap::value_parser!(u8).range(..=99))]
    priority: u8,
}

pub fn run(args: Args) -> Result<(), Failure> {
    if args.interface == "lo" {
        return Err(Failure::bad_input(
            "on lo the drive would answer its own replies; make a veth pair with \
             `ip link add name ecat-main type veth peer name ecat-drive`",
        ));
    }
    let config = args.config.load()?;
    let (drive, handles) = wire::virtual_drive(&config)?;
    let socket = RawSocket::open(&args.interface).map_err(Failure::failed)?;
    let mut reporters = Vec::new();
    for (axis, handle) in config.axes.iter().zip(handles) {
        let name = config.has_named_axes.then_some(axis.name.as_str());
        reporters.push(Reporter::new(handle, name, args.trace.as_deref())?);
    }
    let responder = thread::Builder::new()
        .name("sim".into())
        .spawn(move || respond(drive, socket, &args.interface, args.priority))
        .map_err(Failure::failed)?;

    while !responder.is_finished() {
        (reporters.iter_mut().try_for_each(Reporter::catch_up))
            .map_err(|error| Failure::failed(format!("the trace cannot be written: {error}")))?;
        thread::sleep(REPORT_INTERVAL);
    }
    Err(match responder.join() {
        Ok(Err(error)) => Failure::failed(error),
        Err(_) => Failure::failed("the virtual drive has panicked"),
    })
}

fn create_trace(path: &Path) -> Result<BufWriter<File>, Failure> {
    let create = || {
        let mut file = BufWriter::new(File::create(path)?);
        writeln!(file, "{TRACE_HEADER}")?;
        Ok(file)
    };
    create().map_err(|error: io::Error| {
        Failure::bad_input(format!("{} cannot be written: {error}", path.display()))
    })
}

/// Answers frames for as long as the interface exists.
fn respond(
    mut drive: VirtualDrive,
    mut socket: RawSocket,
    interface: &str,
    priority: u8,
) -> io::Result<Infallible> {
    if priority > 0 && !bus::take_priority(priority) {
        let _ = writeln!(
            io::stderr(),
            "warning: SCHED_FIFO priority {priority} was refused, so other work may delay replies"
        );
    }
    let start = Instant::now();
    let mut frame = [0; 2048];
    loop {
        let received = (socket.wait(IDLE_STEP)).and_then(|()| socket.receive(&mut frame));
        let now_ns = start.elapsed().as_nanos() as u64;
        drive.elapse(now_ns.saturating_sub(drive.now_ns()));
        match received {
            Ok(Some(length)) => drive.receive(&frame[..length]),
            Ok(None) => {}
            // The link is down. A new socket tells whether the interface is gone as well.
            Err(_) => {
                thread::sleep(IDLE_STEP);
                socket = RawSocket::open(interface)?;
            }
        }
        while let Some(length) = drive.transmit(&mut frame) {
            // On a cable that has been pulled, replies are simply lost.
            let _ = socket.send(&frame[..length]);
        }
    }
}

/// Prints each change of one axis's state, and keeps its trace file up to date.
struct Reporter {
    /// Ends each line, where the axis has a name.
    label: String,
    handle: SimHandle,
    trace: Option<BufWriter<File>>,
    last: Option<TraceRow>,
}

impl Reporter {
    fn new(handle: SimHandle, name: Option<&str>, path: Option<&Path>) -> Result<Self, Failure> {
        let create = |path: &Path| match (name, path.extension()) {
            (None, _) => create_trace(path),
            (Some(name), None) => create_trace(&path.with_extension(name)),
            (Some(name), Some(end)) => {
                create_trace(&path.with_extension(format!("{name}.{}", end.display())))
            }
        };
        Ok(Self {
            label: name.map_or_else(String::new, |name| format!("  on {name}")),
            handle,
            trace: path.map(create).transpose()?,
            last: None,
        })
    }

    fn catch_up(&mut self) -> io::Result<()> {
        let state = |row: TraceRow| (row.al_state, row.enabled, row.error_code);
        let since_s = self.last.map_or(f64::NEG_INFINITY, |row| row.t_s);
        for row in self.handle.trace_since(since_s) {
            if self.last.replace(row).map(state) != Some(state(row)) {
                say!("{}{}", describe(row), self.label);
            }
            if let Some(file) = &mut self.trace {
                write_row(file, row)?;
            }
        }
        self.trace.as_mut().map_or(Ok(()), Write::flush)
    }
}

fn describe(row: TraceRow) -> String {
    let bus_state = match row.al_state {
        1 => "INIT",
        2 => "PRE-OP",
        4 => "SAFE-OP",
        8 => "OP",
        _ => "off",
    };
    let drive_state = match (row.error_code, row.enabled) {
        (0, true) => "enabled".into(),
        (0, false) => "disabled".into(),
        (code, _) => format!("fault {code:#06x}"),
    };
    let position_mm = row.position_m * 1e3;
    format!(
        "{:10.3} s  {bus_state:<8} {drive_state:<13} at {position_mm:.5} mm",
        row.t_s
    )
}

fn write_row(file: &mut impl Write, row: TraceRow) -> io::Result<()> {
    write!(file, "{:.9}", row.t_s)?;
    for value in [
        row.target_m,
        row.position_m,
        row.base_m,
        row.velocity_m_per_s,
        row.ringing_m,
    ] {
        write!(file, ",{value:?}")?;
    }
    writeln!(
        file,
        ",{},{},{},{},{}",
        row.following, row.enabled, row.al_state, row.error_code, row.refusals
    )
}

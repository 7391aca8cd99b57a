//! What carries the frames and keeps the time: a network interface, or a stand-in for one.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use rustix::io::Errno;
use rustix::thread::clock_nanosleep_absolute;
use rustix::time::{ClockId, Timespec, clock_gettime};

use super::socket::{RawSocket, explain};

/// A way to the devices, with the clock that every wait and timeout of the bus is measured on.
/// Only [`Wire::connect`] may allocate.
pub trait Wire: Send {
    /// Gets ready for a bring-up, or says why frames cannot pass.
    fn connect(&mut self) -> Result<(), String>;

    /// The time, which never falls.
    fn now_ns(&self) -> u64;

    /// Sends an Ethernet frame. A failure is a lost frame like any other.
    fn send(&mut self, frame: &[u8]);

    /// Takes the next frame that has arrived, if any, and returns its length.
    fn receive(&mut self, buffer: &mut [u8]) -> Option<usize>;

    /// Waits until `until_ns`.
    fn sleep(&mut self, until_ns: u64);

    /// Like [`Wire::sleep`], but may end as soon as a frame arrives.
    fn await_frame(&mut self, until_ns: u64) {
        self.sleep(until_ns);
    }

    /// Like [`Wire::sleep`], when a cyclic frame is due at `until_ns`.
    fn await_cycle(&mut self, until_ns: u64) {
        self.sleep(until_ns);
    }
}

/// A network interface, which may come and go, and the host's monotonic clock.
#[derive(Debug)]
pub struct Interface {
    name: String,
    socket: Option<RawSocket>,
    has_failed: bool,
    _claim: UnixDatagram,
}

impl Interface {
    /// Fails for want of privileges, or if another stillpoint has the interface. A missing one
    /// may yet appear.
    pub fn open(name: &str) -> io::Result<Self> {
        let socket = match RawSocket::open(name) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Err(error),
            opened => opened.ok(),
        };
        Ok(Self {
            name: name.into(),
            socket,
            has_failed: false,
            _claim: claim(name)?,
        })
    }
}

/// Keeps a scan or a second daemon from resetting a drive that is in use. An abstract socket's
/// name belongs to the network namespace, as the interface does, and is freed even by SIGKILL.
fn claim(interface: &str) -> io::Result<UnixDatagram> {
    let address = SocketAddr::from_abstract_name(format!("stillpoint/{interface}"))?;
    UnixDatagram::bind_addr(&address).map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => io::Error::new(
            error.kind(),
            format!("another stillpoint is using {interface}; stop that one first"),
        ),
        _ => explain(interface, &error),
    })
}

impl Wire for Interface {
    fn connect(&mut self) -> Result<(), String> {
        // A socket stays bound to an interface that is gone, even when its name comes back.
        let socket = match self.socket.take() {
            Some(socket) if !self.has_failed => socket,
            _ => RawSocket::open(&self.name).map_err(|error| error.to_string())?,
        };
        // An interface that is down shows as an error waiting on the socket.
        socket
            .receive(&mut [])
            .map_err(|error| explain(&self.name, &error).to_string())?;
        self.socket = Some(socket);
        self.has_failed = false;
        Ok(())
    }

    fn now_ns(&self) -> u64 {
        Duration::try_from(clock_gettime(ClockId::Monotonic)).map_or(0, |now| now.as_nanos() as u64)
    }

    fn send(&mut self, frame: &[u8]) {
        if let Some(socket) = &self.socket {
            self.has_failed |= socket.send(frame).is_err();
        }
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Option<usize> {
        let received = self.socket.as_ref()?.receive(buffer);
        self.has_failed |= received.is_err();
        received.ok()?
    }

    fn sleep(&mut self, until_ns: u64) {
        if let Ok(until) = Timespec::try_from(Duration::from_nanos(until_ns)) {
            while clock_nanosleep_absolute(ClockId::Monotonic, &until) == Err(Errno::INTR) {}
        }
    }

    fn await_frame(&mut self, until_ns: u64) {
        let timeout = Duration::from_nanos(until_ns.saturating_sub(self.now_ns()));
        match &self.socket {
            Some(socket) if socket.wait(timeout).is_ok() => {}
            _ => self.sleep(until_ns),
        }
    }
}

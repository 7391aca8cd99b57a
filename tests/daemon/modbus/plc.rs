//! A Modbus client, with frames written by hand.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use rustix::net::{self, AddressFamily, SocketFlags, SocketType, sockopt};

use crate::harness::*;

pub const MODBUS: &str = "modbus.listen = '127.0.0.1:0'\n";
pub const BUSY: u16 = 1;
pub const DONE: u16 = 2;
pub const ABORTED: u16 = 4;
pub const ERROR: u16 = 8;
pub const ENABLE: u16 = 1;
pub const DISABLE: u16 = 2;
pub const MOVE_TO: u16 = 5;
pub const MOVE_BY: u16 = 6;
pub const HALT: u16 = 7;
pub const STOP: u16 = 8;

pub struct Plc {
    stream: TcpStream,
    pub number: u16,
    /// Added to every address.
    pub block: u16,
}

pub fn bytes(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn words(value: i32) -> [u16; 2] {
    [(value >> 16) as u16, value as u16]
}

impl Plc {
    pub fn connect(daemon: &mut Daemon) -> Self {
        Self::over(TcpStream::connect(daemon.listening_on("modbus")).unwrap())
    }

    fn over(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self {
            stream,
            number: 0,
            block: 0,
        }
    }

    /// Resets the connection, and opens another from the same source port.
    pub fn reconnect_from_same_port(self) -> Self {
        let (local, peer) = (
            self.stream.local_addr().unwrap(),
            self.stream.peer_addr().unwrap(),
        );
        sockopt::set_socket_linger(&self.stream, Some(Duration::ZERO)).unwrap();
        drop(self.stream);
        let stream = eventually("the port to be free", || {
            let socket = net::socket_with(
                AddressFamily::INET,
                SocketType::STREAM,
                SocketFlags::CLOEXEC,
                None,
            )
            .unwrap();
            net::bind(&socket, &local)
                .and_then(|()| net::connect(&socket, &peer))
                .ok()?;
            Some(TcpStream::from(socket))
        });
        Self {
            number: self.number,
            ..Self::over(stream)
        }
    }

    /// Closes the connection, and waits until the daemon has done so too.
    pub fn close(mut self) {
        self.stream.shutdown(Shutdown::Write).unwrap();
        assert_eq!(self.stream.read(&mut [0]).unwrap(), 0);
    }

    /// The answer's PDU, unless the daemon hangs up.
    pub fn exchange(&mut self, function: u8, data: &[u8]) -> Option<Vec<u8>> {
        let frame = [
            &bytes(&[1, 0, data.len() as u16 + 2])[..],
            &[1, function],
            data,
        ]
        .concat();
        self.stream.write_all(&frame).ok()?;
        let mut header = [0; 7];
        self.stream.read_exact(&mut header).ok()?;
        let mut answer = vec![0; usize::from(header[5]) - 1];
        self.stream.read_exact(&mut answer).ok().map(|()| answer)
    }

    pub fn read(&mut self, at: u16, count: u16) -> Vec<u16> {
        let answer = self.exchange(3, &bytes(&[self.block + at, count])).unwrap();
        answer[2..]
            .chunks(2)
            .map(|two| u16::from_be_bytes([two[0], two[1]]))
            .collect()
    }

    pub fn write(&mut self, at: u16, words: &[u16]) {
        let data = [
            &bytes(&[self.block + at, words.len() as u16])[..],
            &[2 * words.len() as u8],
            &bytes(words),
        ]
        .concat();
        assert_eq!(self.exchange(16, &data).unwrap()[0], 16);
    }

    pub fn pair(&mut self, at: u16) -> i32 {
        let words = self.read(at, 2);
        i32::from(words[0]) << 16 | i32::from(words[1])
    }

    pub fn write_pairs(&mut self, at: u16, values: &[i32]) {
        self.write(
            at,
            &values.iter().copied().flat_map(words).collect::<Vec<_>>(),
        );
    }

    /// Writes Execute high with a command, whatever it was before.
    pub fn raise(&mut self, command: u16, position: i32) {
        self.raise_with(command, 0, [position, 0, 0, 0]);
    }

    /// `pairs` are the position and the three limits.
    fn raise_with(&mut self, command: u16, mode: u16, pairs: [i32; 4]) {
        self.number += 1;
        let head = [1, command, self.number, 0, mode];
        self.write(101, &[&head, pairs.map(words).as_flattened()].concat());
    }

    pub fn execute(&mut self, command: u16, position: i32) {
        self.execute_with(command, 0, [position, 0, 0, 0]);
    }

    pub fn execute_with(&mut self, command: u16, mode: u16, pairs: [i32; 4]) {
        self.write(101, &[0]);
        self.raise_with(command, mode, pairs);
    }

    /// The status bits and the error that a command ends with.
    pub fn run(&mut self, command: u16, position: i32) -> (u16, u16) {
        self.execute(command, position);
        self.outcome()
    }

    pub fn outcome(&mut self) -> (u16, u16) {
        let ending = self.ending();
        assert_eq!(ending[1], self.number);
        (ending[0], ending[2])
    }

    /// The status bits, the command number and the error.
    pub fn result(&mut self) -> Vec<u16> {
        self.read(7, 3)
    }

    pub fn ending(&mut self) -> Vec<u16> {
        eventually("the command's end", || {
            Some(self.result()).filter(|result| result[0] != BUSY)
        })
    }
}

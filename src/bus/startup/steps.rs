//! Runs the steps of a bring-up or a scan, and names the one that fails.

use super::device::Device;
use crate::bus::device_error::{DeviceError, Label};
use crate::bus::error::BusError;
use crate::bus::transport::link::{KeepAlive, Link, LinkError};
use crate::motion::Report;

pub struct Steps<'s, 'a> {
    pub link: &'s mut Link<'a>,
    pub keep_alive: KeepAlive<'s>,
    /// What people should be told, whether or not all steps succeed.
    pub reports: Vec<Report>,
    /// The devices that are meant to reach OP, once that is known.
    pub labels: Vec<Label>,
}

impl<'s, 'a> Steps<'s, 'a> {
    pub fn new(link: &'s mut Link<'a>, keep_alive: KeepAlive<'s>) -> Self {
        Self {
            link,
            keep_alive,
            reports: Vec::new(),
            labels: Vec::new(),
        }
    }

    pub fn run<T>(
        &mut self,
        step: &'static str,
        job: impl Future<Output = Result<T, BusError>>,
    ) -> Result<T, BusError> {
        use ethercrab::error::Error::{Eeprom, StringTooLong, Wire};
        let result = self.link.run(self.keep_alive, job);
        result.map_err(|error| match (&error, self.link.last_position()) {
            (
                BusError::Link(LinkError::Stuck { .. })
                | BusError::Ethercrab(Eeprom(_) | StringTooLong { .. } | Wire(_)),
                Some(position),
            ) => BusError::At(position, error.into()).during(step),
            _ => error.during(step),
        })
    }

    /// Runs a job that can go wrong only through `device`.
    pub fn run_on<T>(
        &mut self,
        step: &'static str,
        device: &Device,
        job: impl Future<Output = Result<T, DeviceError>>,
    ) -> Result<T, BusError> {
        let result = self.run(step, async {
            job.await.map_err(|it| device.label.blame(it))
        });
        while let Some(emergency) = device.mailbox.as_ref().and_then(|it| it.take_emergency()) {
            let code = emergency.error_code;
            self.warn(
                device,
                &format!("it sent an emergency with error code {code:#06X} during bring-up"),
            );
        }
        result
    }

    pub fn warn(&mut self, device: &Device, text: &str) {
        self.reports
            .push(Report::Warning(format!("{}: {text}", device.label)));
    }
}

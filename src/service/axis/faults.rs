//! An axis's latest faults, with the emergencies that its drive sent around each.

use std::collections::VecDeque;

use crate::motion::Emergency;
use crate::service::protocol::{EmergencyRecord, Error, FaultRecord};

const KEPT_FAULTS: usize = 50;
const KEPT_EMERGENCIES: usize = 8;
/// An emergency may come this long before its fault shows.
const LEAD_S: f64 = 1.0;

#[derive(Default)]
pub struct FaultLog {
    newest_first: VecDeque<FaultRecord>,
    /// The emergencies that no fault has claimed.
    emergencies: VecDeque<EmergencyRecord>,
    total: u64,
}

impl FaultLog {
    /// Keeps a fault, and gives it back with its emergencies.
    pub fn add(&mut self, mut fault: FaultRecord, time_s: f64) -> FaultRecord {
        let recent = self
            .emergencies
            .drain(..)
            .filter(|sent| time_s - sent.time_s <= LEAD_S);
        fault.emergencies = recent.collect();
        self.total += 1;
        self.newest_first.truncate(KEPT_FAULTS - 1);
        self.newest_first.push_front(fault.clone());
        fault
    }

    /// Keeps an emergency, and returns whether it is news, rather than part of a flood.
    pub fn add_emergency(&mut self, sent: Emergency, time_s: f64, is_faulted: bool) -> bool {
        let emergency = EmergencyRecord {
            time_s,
            error_code: sent.error_code,
            error_register: sent.error_register,
            vendor_data: sent.vendor_data,
        };
        if let Some(fault) = self.newest_first.front_mut().filter(|_| is_faulted) {
            let has_room = fault.emergencies.len() < KEPT_EMERGENCIES;
            fault.emergencies.extend(has_room.then_some(emergency));
            return has_room;
        }
        self.emergencies
            .retain(|sent| time_s - sent.time_s <= LEAD_S);
        let has_room = self.emergencies.len() < KEPT_EMERGENCIES;
        self.emergencies.extend(has_room.then_some(emergency));
        has_room
    }

    /// A drive may give its error code only some cycles after its fault.
    pub fn amend_last(&mut self, error: Error) {
        if let Some(last) = self
            .newest_first
            .front_mut()
            .filter(|last| last.error.code == error.code)
        {
            last.error = error;
        }
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &FaultRecord> {
        self.newest_first.iter()
    }
}

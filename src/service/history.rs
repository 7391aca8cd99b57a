//! The records of recent moves, by id.

use std::collections::{BTreeMap, VecDeque};

use super::handle::{Pending, Reply};
use super::{Code, Error, MoveRecord, MoveRequest, MoveState, PlanSummary};

struct Kept {
    record: MoveRecord,
    /// `None` for the daemon's own moves.
    request: Option<MoveRequest>,
    followers: Vec<Reply<MoveRecord>>,
}

pub struct History {
    /// Not a hash map, whose table doubles at some late point under steady turnover.
    by_id: BTreeMap<String, Box<Kept>>,
    oldest_first: VecDeque<String>,
    ended: usize,
    max_ended: usize,
    tickets: u64,
    /// The newest move's target, before it was rounded to counts.
    pub last_target_m: Option<f64>,
}

impl History {
    pub fn new(max_ended: usize) -> Self {
        Self {
            by_id: BTreeMap::new(),
            oldest_first: VecDeque::new(),
            ended: 0,
            max_ended,
            tickets: 0,
            last_target_m: None,
        }
    }

    pub fn new_ticket(&mut self) -> u64 {
        self.tickets += 1;
        self.tickets
    }

    /// An id for a move that came without one.
    pub fn unused_id(&self, ticket: u64) -> String {
        let mut id = format!("auto-{ticket}");
        while self.by_id.contains_key(&id) {
            id.push('x');
        }
        id
    }

    /// Whether `id` already names this very request. It is an error if it names another.
    pub fn is_repeat(&self, id: &str, request: &MoveRequest) -> Result<bool, Error> {
        match self.by_id.get(id) {
            None => Ok(false),
            Some(kept) if kept.request.as_ref() == Some(request) => Ok(true),
            Some(kept) => Err(Code::IdConflict.because(format!(
                "the id {id:?} already names another request, a move to {} m",
                kept.record.plan.to_m
            ))),
        }
    }

    pub fn add(&mut self, id: &str, plan: PlanSummary, request: Option<MoveRequest>) {
        let record = MoveRecord {
            id: id.to_owned(),
            state: MoveState::Queued,
            plan,
            start_delay_s: None,
            started_s: None,
            ended_s: None,
            measured_residual_m: None,
            position_error_m: None,
            stopped_at_m: None,
            error: None,
        };
        self.by_id.insert(
            id.to_owned(),
            Box::new(Kept {
                record,
                request,
                followers: Vec::new(),
            }),
        );
        self.oldest_first.push_back(id.to_owned());
    }

    pub fn record(&self, id: &str) -> Result<&MoveRecord, Error> {
        self.by_id.get(id).map(|kept| &kept.record).ok_or_else(|| {
            Code::NotFound.because(format!(
                "none of the last {} moves has the id {id:?}",
                self.max_ended
            ))
        })
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &MoveRecord> {
        self.oldest_first
            .iter()
            .rev()
            .filter_map(|id| self.record(id).ok())
    }

    /// A move's record as it is now, and as it will be when the move has ended.
    pub fn follow(&mut self, id: &str) -> Result<(MoveRecord, Pending<MoveRecord>), Error> {
        let record = self.record(id)?.clone();
        let (reply, pending) = Pending::new();
        match self.by_id.get_mut(id) {
            Some(kept) if record.ended_s.is_none() => {
                kept.followers.retain(|follower| !follower.is_closed());
                kept.followers.push(reply);
            }
            _ => drop(reply.send(Ok(record.clone()))),
        }
        Ok((record, pending))
    }

    pub fn update(&mut self, id: &str, change: impl FnOnce(&mut MoveRecord)) -> Option<MoveRecord> {
        let record = &mut self.by_id.get_mut(id)?.record;
        change(record);
        Some(record.clone())
    }

    /// Makes the last change to a record, tells its followers, and forgets the oldest.
    pub fn end(&mut self, id: &str, change: impl FnOnce(&mut MoveRecord)) -> Option<MoveRecord> {
        let record = self.update(id, change)?;
        for follower in std::mem::take(&mut self.by_id.get_mut(id)?.followers) {
            let _ = follower.send(Ok(record.clone()));
        }
        self.ended += 1;
        if self.ended > self.max_ended {
            let has_ended =
                |id: &String| self.record(id).is_ok_and(|record| record.ended_s.is_some());
            let oldest = self.oldest_first.iter().position(has_ended);
            if let Some(id) = oldest.and_then(|index| self.oldest_first.remove(index)) {
                self.by_id.remove(&id);
                self.ended -= 1;
            }
        }
        Some(record)
    }
}

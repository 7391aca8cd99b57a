//! The records of recent moves, by ticket and by id.

use std::collections::{BTreeMap, VecDeque};

use super::Ticket;
use crate::motion::{AxisSet, MAX_AXES};
use crate::service::protocol::{
    Accepted, Code, Error, MoveRecord, MoveRequest, Pending, Reply, Scope,
};

struct Kept {
    record: MoveRecord,
    axes: AxisSet,
    /// Each axis has ids of its own, and so has the machine.
    scope: Scope,
    /// `None` for the daemon's own moves.
    request: Option<MoveRequest>,
    followers: Vec<Reply<MoveRecord>>,
}

/// The records. B-trees, since a hash map's table doubles at some late point under turnover.
#[derive(Default)]
pub struct History {
    by_ticket: BTreeMap<Ticket, Box<Kept>>,
    tickets: BTreeMap<(Scope, String), Ticket>,
    /// The ended moves of each axis, oldest first; a move of several counts for the first.
    ended: [VecDeque<Ticket>; MAX_AXES],
}

impl History {
    /// An id for a move that came without one.
    pub fn unused_id(&self, scope: Scope, ticket: Ticket) -> String {
        let mut key = (scope, format!("auto-{ticket}"));
        while self.tickets.contains_key(&key) {
            key.1.push('x');
        }
        key.1
    }

    /// The move that this very request has made before. It is an error if its id names another.
    pub fn repeated(&self, scope: Scope, request: &MoveRequest) -> Result<Option<Ticket>, Error> {
        let Some(id) = &request.id else {
            return Ok(None);
        };
        let ticket = self.tickets.get(&(scope, id.clone())).copied();
        match ticket.and_then(|ticket| self.by_ticket.get(&ticket)) {
            Some(kept) if kept.request.as_ref() != Some(request) => {
                let targets: Vec<_> = kept
                    .record
                    .plan
                    .axes
                    .values()
                    .map(|leg| leg.to_m.to_string())
                    .collect();
                Err(Code::IdConflict.because(format!(
                    "the id {id:?} already names another request, a move to {} m",
                    targets.join(", ")
                )))
            }
            _ => Ok(ticket),
        }
    }

    pub fn add(
        &mut self,
        ticket: Ticket,
        scope: Scope,
        axes: AxisSet,
        record: MoveRecord,
        request: Option<MoveRequest>,
    ) {
        self.tickets.insert((scope, record.id.clone()), ticket);
        self.by_ticket.insert(
            ticket,
            Box::new(Kept {
                record,
                axes,
                scope,
                request,
                followers: Vec::new(),
            }),
        );
    }

    /// The move with this id in the scope itself, or else one that has a part in it.
    pub fn find(&self, scope: Scope, id: &str) -> Result<&MoveRecord, Error> {
        let others = std::iter::once(Scope::Machine).chain((0..MAX_AXES).map(Scope::Axis));
        let mut found = std::iter::once(scope).chain(others).filter_map(|owner| {
            let kept = self
                .by_ticket
                .get(self.tickets.get(&(owner, id.to_owned()))?)?;
            kept.is_in(scope).then_some(&kept.record)
        });
        found.next().ok_or_else(|| {
            Code::NotFound.because(format!(
                "none of the moves that axis.kept_moves keeps has the id {id:?}"
            ))
        })
    }

    pub fn newest_first(&self, scope: Scope) -> impl Iterator<Item = &MoveRecord> {
        self.by_ticket
            .values()
            .rev()
            .filter(move |kept| kept.is_in(scope))
            .map(|kept| &kept.record)
    }

    pub fn record(&self, ticket: Ticket) -> Option<&MoveRecord> {
        Some(&self.by_ticket.get(&ticket)?.record)
    }

    pub fn record_mut(&mut self, ticket: Ticket) -> Option<&mut MoveRecord> {
        Some(&mut self.by_ticket.get_mut(&ticket)?.record)
    }

    /// A move's record as it is now, and as it will be when the move has ended.
    pub fn follow(&mut self, ticket: Ticket, is_repeat: bool) -> Result<Accepted, Error> {
        let kept = self
            .by_ticket
            .get_mut(&ticket)
            .ok_or_else(|| Code::NotFound.because("the move has been forgotten"))?;
        let (reply, ending) = Pending::new();
        if kept.record.ended_s.is_some() {
            let _ = reply.send(Ok(kept.record.clone()));
        } else {
            kept.followers.retain(|follower| !follower.is_closed());
            kept.followers.push(reply);
        }
        Ok(Accepted {
            record: kept.record.clone(),
            ending,
            is_repeat,
        })
    }

    /// Tells a record's followers that it is final, and forgets the oldest beyond `most`.
    pub fn close(&mut self, ticket: Ticket, most: usize) {
        let Some(kept) = self.by_ticket.get_mut(&ticket) else {
            return;
        };
        for follower in std::mem::take(&mut kept.followers) {
            let _ = follower.send(Ok(kept.record.clone()));
        }
        let ended = &mut self.ended[kept.axes.iter().next().unwrap_or(0)];
        ended.push_back(ticket);
        if ended.len() > most
            && let Some(oldest) = ended
                .pop_front()
                .and_then(|ticket| self.by_ticket.remove(&ticket))
        {
            self.tickets.remove(&(oldest.scope, oldest.record.id));
        }
    }
}

impl Kept {
    fn is_in(&self, scope: Scope) -> bool {
        match scope {
            Scope::Machine => true,
            Scope::Axis(axis) => self.axes.contains(axis),
        }
    }
}

use super::MoveState::*;
use super::*;

const DONE: Outcome = Outcome::Done {
    error_counts: [0; MAX_AXES],
};

fn run() -> Progress {
    Progress {
        first_cycle: 1,
        cycle: 1,
        inputs: PlanInputs::default(),
        listen_at: None,
        retry_at: 0,
    }
}

fn given_up(by: Interruption) -> Step {
    Step::GivenUp {
        cause: by.into(),
        at_counts: [0; MAX_AXES],
    }
}

fn arrived() -> Step {
    Step::Arrived {
        cycle: 9,
        outcome: DONE,
    }
}

fn after<const N: usize>(state: MoveState, steps: [Step; N]) -> MoveState {
    steps.into_iter().fold(state, MoveState::after)
}

fn ended(outcome: Outcome, by: Option<Interruption>) -> MoveState {
    let cause = by.map(Error::from);
    Ended { outcome, cause }
}

#[test]
fn a_new_plan_outdates_only_one_that_has_been_sent() {
    assert_eq!(Planning.after(Step::Replanned), Planning);
    let outdated = after(Planning, [Step::Sent, Step::Replanned]);
    assert_eq!(outdated, Queued { is_outdated: true });
    assert_eq!(outdated.after(Step::Sent), Queued { is_outdated: false });
}

#[test]
fn a_move_that_is_given_up_ends_only_when_the_real_time_thread_cannot_start_it() {
    let (by, aborting) = (Interruption::Stop, TakingOver(Attempt::new(Aim::Target)));
    let dropped = ended(Outcome::Dropped, Some(by));
    assert_eq!(Planning.after(given_up(by)), dropped);
    let solving = aborting.after(Step::Solving);
    assert_eq!(solving.clone().after(given_up(by)), dropped);

    assert!(after(Planning, [Step::Sent, given_up(by)]).is_given_up());
    let sent = after(solving, [Step::Sent, given_up(by)]);
    assert!(sent.is_given_up() && sent.has_takeover());
    assert_eq!(sent.clone().after(Step::Missed), dropped);
    let started = sent.after(Step::Started(run()));
    assert!(started.is_given_up() && started.has_started() && !started.has_takeover());
}

#[test]
fn the_first_cause_is_kept_and_no_new_plan_revives_the_move() {
    let (first, second) = (Interruption::HeartbeatLost, Interruption::Halt);
    let replanned = Step::Reviewed(run(), Some(Aim::Target));
    let state = after(
        Running(run()),
        [given_up(first), given_up(second), replanned],
    );
    assert!(!state.has_takeover());
    let end = Step::Ended(Outcome::Superseded);
    assert_eq!(state.after(end), ended(Outcome::Superseded, Some(first)));
}

#[test]
fn a_halt_that_comes_too_late_leaves_a_move_done_unless_it_had_to_be_still() {
    let by = Interruption::Halt;
    let halted = Running(run()).after(given_up(by));
    assert_eq!(halted.clone().after(Step::Ended(DONE)), ended(DONE, None));
    assert_eq!(
        halted.after(arrived()),
        ended(Outcome::Superseded, Some(by))
    );

    let settling = Running(run()).after(arrived());
    assert_eq!(
        settling.clone().after(Step::Settled(None)),
        ended(DONE, None)
    );
    let at_counts = [0; MAX_AXES];
    let interrupted = ended(Outcome::Halted { at_counts, by }, Some(by));
    assert_eq!(settling.after(given_up(by)), interrupted);
}

#[test]
fn a_missed_takeover_is_tried_again_and_a_lapsed_one_leaves_the_old_plan() {
    let pause = Step::Reviewed(run(), Some(Aim::Pause));
    let missed = after(Running(run()), [pause, Step::Sent, Step::Missed]);
    let again = Attempt {
        misses: 1,
        ..Attempt::new(Aim::Pause)
    };
    assert_eq!(missed, Replanning(run(), again));
    assert_eq!(missed.after(Step::Lapsed), Running(run()));
    assert_eq!(TakingOver(again).after(Step::Lapsed), Planning);
}

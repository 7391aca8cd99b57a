//! Seeded mutation of all that the bus parses. `STILLPOINT_FUZZ_ROUNDS` scales the effort.

use fastrand::Rng;

use super::rig::Rig;
use super::state::rewrite;
use crate::bus::transport::frame::{answers, datagrams, mark_unanswered};
use crate::config::Object;

fn rounds() -> u64 {
    std::env::var("STILLPOINT_FUZZ_ROUNDS").map_or(20_000, |rounds| rounds.parse().unwrap())
}

fn mutated(random: &mut Rng, original: &[u8]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..random.usize(1..4) {
        let at = random.usize(..=bytes.len());
        match (random.u8(..8), bytes.get_mut(at)) {
            (0, _) => bytes.truncate(at),
            (1, _) | (_, None) => bytes.insert(at, random.u8(..)),
            (2, Some(byte)) => *byte = [0x00, 0x7F, 0x80, 0xFF][random.usize(..4)],
            (_, Some(byte)) => *byte ^= 1 << random.u8(..8),
        }
    }
    bytes
}

#[test]
fn a_mutated_frame_answers_only_if_it_is_whole() {
    let rig = Rig::operational("");
    let state = rig.state();
    let mut random = Rng::with_seed(3);
    let mut accepted = 0;
    for _ in 0..rounds() {
        let at = random.usize(..state.sent.len());
        let request = &state.sent[at].1;
        assert!(answers(&state.replies[at], request));
        let mut reply = mutated(&mut random, &state.replies[at]);
        let length = |frame| 16 + datagrams(frame).map(|d| d.data.len() + 12).sum::<usize>();
        if answers(&reply, request) {
            accepted += 1;
            assert!(reply.len() >= length(request));
        }
        mark_unanswered(&mut reply);
        assert!(
            datagrams(&reply)
                .take(1)
                .all(|first| first.working_counter == 0)
        );
    }
    assert!((rounds() / 10..rounds() * 9 / 10).contains(&accepted));
}

#[test]
fn a_mutated_object_name_is_refused_or_reads_back() {
    assert_eq!("0x6099:1a".parse(), Ok(Object::new(0x6099, 0x1A)));
    let mut random = Rng::with_seed(5);
    for _ in 0..rounds() {
        let text = String::from_utf8_lossy(&mutated(&mut random, b"0x6099:01")).into_owned();
        if let Ok(object) = text.parse::<Object>() {
            assert_eq!(object.to_string().parse(), Ok(object));
            assert!(
                text[2..].chars().all(|c| c.is_ascii_hexdigit() || c == ':'),
                "{text}"
            );
        }
    }
}

#[test]
fn the_bus_outlives_a_device_that_talks_nonsense() {
    // The EEPROM's data, the mailbox, the state, and the clock.
    let registers = [0x0508, 0x1080, 0x0130, 0x0910];
    for seed in 0..rounds() / 1000 {
        let rig = Rig::new("bus.settle_ms = 0");
        let mut random = Rng::with_seed(seed);
        rig.state().tamper = rewrite(registers[seed as usize % 4], move |data| {
            if random.u8(..30) == 0 {
                data[random.usize(..data.len().min(16))] = random.u8(..);
            }
        });
        rig.run(100);
        rig.state().tamper = None;
        rig.until(|state| state.is_fresh());
        assert!(rig.state().is_fresh(), "seed {seed}");
    }
}

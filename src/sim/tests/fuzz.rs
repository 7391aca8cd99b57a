//! Seeded mutation fuzzing of all that parses outside data. `STILLPOINT_FUZZ` multiplies the work.

use fastrand::Rng;

use super::bring_up::{eeprom_table, vendor_image};
use super::esi::esi_table;
use super::master::*;
use super::{MACHINE, settings};
use crate::bus::description::tests::fuzz::mutated_esi;
use crate::sim::{FaultKind, VirtualDrive};

fn seeds(count: u64) -> std::ops::Range<u64> {
    let scale = std::env::var("STILLPOINT_FUZZ").map_or(1, |text| text.parse().unwrap());
    0..count * scale
}

/// Changes a few bytes from `first` on, with a taste for extreme values.
fn mutate(random: &mut Rng, bytes: &mut Vec<u8>, first: usize) {
    for _ in 0..random.usize(1..4) {
        let at = random.usize(first..bytes.len());
        match random.u8(..20) {
            0 => bytes.truncate(at + 1),
            1 => bytes.extend((0..random.usize(..1600)).map(|_| random.u8(..))),
            2..=7 => bytes[at] ^= 1 << random.u8(..8),
            8..=13 => bytes[at] = random.choice([0, 1, 0x7F, 0x80, 0xFF]).unwrap(),
            _ => bytes[at] = random.u8(..),
        }
    }
}

fn plausible_frame(random: &mut Rng, master: &Master) -> Vec<u8> {
    const REGISTERS: [u16; 22] = [
        0x0010, 0x0120, 0x0400, 0x0420, 0x0502, 0x0600, 0x0610, 0x0800, 0x0808, 0x080E, 0x0810,
        0x0818, 0x0900, 0x0910, 0x0920, 0x0981, 0x0990, 0x09A0, 0x09FC, 0x107C, 0x10FC, 0x3FFC,
    ];
    if random.bool() {
        return frame(LRW, 0, 0, &master.process_data());
    }
    let data: Vec<_> = (0..1 << random.u8(..5)).map(|_| random.u8(..)).collect();
    let (command, device) = (random.u8(..16), random.u16(..3).wrapping_neg());
    frame(command, device, random.choice(REGISTERS).unwrap(), &data)
}

/// Whatever happened, the machine is sound and a power cycle gives a working drive.
fn assert_recovers(master: &mut Master) {
    let now = master.handle.snapshot();
    assert!(now.position_m.is_finite() && now.base_m.is_finite());
    master.inject(FaultKind::PowerCycle, 1);
    master.drive.next_cycle(0);
    master.drive.elapse(500_000_000);
    (master.control, master.mode) = (0, 8);
    master.enter_pre_op();
    master.enter_op();
    master.enable();
}

#[test]
fn frames() {
    for table in ["", "clock_bits = 32\nafter = ['analogue-input', 'coupler']"] {
        let mut master = Master::enabled(table);
        for seed in seeds(100) {
            let mut random = Rng::with_seed(seed);
            for _ in 0..200 {
                let mut frame = plausible_frame(&mut random, &master);
                if random.bool() {
                    mutate(&mut random, &mut frame, 12);
                }
                master.drive.next_cycle(random.u64(..800_000));
                for reply in master.replies(&frame) {
                    assert_eq!(reply.len(), frame.len().max(60), "seed {seed}");
                }
            }
            // The neighbours keep their power, and with it their claims on logical addresses.
            master.datagram(BWR, 0, 0x0600, &[0; 64]);
            assert_recovers(&mut master);
        }
    }
}

#[test]
fn mailbox_messages() {
    const INDICES: [u16; 11] = [
        0x1008, 0x2200, 0x1600, 0x1601, 0x1A00, 0x1C12, 0x1C13, 0x1C32, 0x6060, 0x6098, 0x60C2,
    ];
    let mut master = Master::enabled("quirks.complete_access = true");
    for seed in seeds(100) {
        let mut random = Rng::with_seed(seed);
        for _ in 0..200 {
            let command = random
                .choice([
                    0x40, 0x2F, 0x2B, 0x23, 0x21, 0x50, 0x31, 0x33, 0x60, 0x70, 0x00, 0x11,
                ])
                .unwrap();
            let value = random
                .choice([0, 1, 2, 0x1601, 0x6040_0010, 0x0000_0003])
                .unwrap();
            let index = random.choice(INDICES).unwrap();
            let request = Master::sdo_request(command, index, random.u8(..3), value);
            let mut message = [&[10, 0, 0, 0, 0, 3][..], &request].concat();
            if random.bool() {
                mutate(&mut random, &mut message, 0);
            }
            message.resize(128, 0);
            assert_eq!(master.write(0x1000, &message), 1, "seed {seed}");
            while master.collect().is_some() {}
            master.request(random.choice([0x12, 0x12, 0x14]).unwrap());
            master.cycle();
        }
        assert_recovers(&mut master);
    }
}

#[test]
fn eeprom_images() {
    let original = vendor_image();
    let (mut accepted, mut refused) = (0, 0);
    for seed in seeds(150) {
        let mut image = original.clone();
        mutate(&mut Rng::with_seed(seed), &mut image, 0x30);
        let (_file, table) = eeprom_table(&image);
        let Ok((drive, handle)) = VirtualDrive::new(&settings(&table), MACHINE) else {
            refused += 1;
            continue;
        };
        accepted += 1;
        let mut master = Master::around(drive, handle);
        for (index, start, length, control) in [
            (0, 0x1800, 1024, 0x26),
            (1, 0x1C00, 1024, 0x22),
            (2, 0x1100, 6, 0x24),
            (3, 0x1140, 8, 0x20),
        ] {
            master.sync_manager(index, start, length, control);
        }
        for state in [2, 4, 8] {
            master.request(state);
            master.write(0x1100, &[0xFF; 6]);
            master.run(3);
        }
    }
    assert!(accepted > 0 && refused > 0);
}

#[test]
fn esi_files() {
    let (mut accepted, mut refused) = (0, 0);
    for seed in seeds(300) {
        let (_file, table) = esi_table(&mutated_esi(&mut Rng::with_seed(seed)));
        let Ok((drive, handle)) = VirtualDrive::new(&settings(&table), MACHINE) else {
            refused += 1;
            continue;
        };
        accepted += 1;
        let mut master = Master::around(drive, handle);
        for mailbox_bytes in [16, 128] {
            master.sync_manager(0, 0x1000, mailbox_bytes, 0x26);
            master.sync_manager(1, 0x1080, mailbox_bytes, 0x22);
            master.sync_manager(2, 0x1100, 12, 0x64);
            master.sync_manager(3, 0x1400, 8, 0x20);
            for state in [0x12, 4, 8] {
                master.request(state);
                master.run(3);
            }
        }
    }
    assert!(accepted > 0 && refused > 0);
}

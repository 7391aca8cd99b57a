//! Several drives on one line, several axes in one drive, and axes on one base.

use super::master::{BRD, Master};
use super::{MACHINE, assert_near, settings};
use crate::config::Config;
use crate::sim::{Fault, FaultKind, SimHandle, VirtualAxis, VirtualDrive};

fn build(bus: &str, tables: &[&str]) -> Result<(Master, Vec<SimHandle>), String> {
    let axis = |(table, name): (&&str, char)| VirtualAxis {
        name: name.into(),
        settings: settings(&format!("clock_drift_ppm = 0\n{table}")),
        machine: MACHINE,
    };
    let axes: Vec<_> = tables.iter().zip('a'..).map(axis).collect();
    let (drive, handles) = VirtualDrive::with_axes(&settings(bus), &axes)?;
    Ok((Master::around(drive, handles[0].clone()), handles))
}

fn inject(master: &mut Master, handle: &SimHandle, kind: FaultKind) {
    handle.inject(Fault { kind, cycles: 10 }).unwrap();
    master.drive.elapse(1_000_000);
    master.drive.elapse(2_000_000);
}

fn devices(master: &mut Master) -> Option<u16> {
    master.datagram(BRD, 0, 0, &[0]).map(|reply| reply.1)
}

#[test]
fn each_axis_has_a_drive_of_its_own_in_order() {
    let tables = ["", "start_counts = 7", "start_counts = 9"];
    let (mut master, handles) = build("before = ['coupler']", &tables).unwrap();
    assert_eq!(devices(&mut master), Some(4));
    for (device, counts) in [(1, 0), (3, 9), (2, 7)] {
        master.device = device;
        master.enter_pre_op();
        assert_eq!(master.upload(0x6064, 0), Ok(counts));
    }
    master.enter_op();
    master.enable();
    master.follow(0.01, |t_s| 5.0 * t_s * t_s);
    let moved = handles.iter().map(|axis| axis.snapshot().position_m > 1e-4);
    assert!(moved.eq([false, true, false]));
}

#[test]
fn a_fault_hits_the_bus_a_drive_or_one_axis() {
    let (mut master, handles) = build("", &["", "", "shares_drive_with = 'b'", ""]).unwrap();
    let rows = || handles.iter().map(SimHandle::snapshot);
    inject(&mut master, &handles[2], FaultKind::DriveFault);
    assert!(rows().map(|row| row.error_code).eq([0, 0, 0x2310, 0]));

    inject(&mut master, &handles[2], FaultKind::PowerCycle);
    assert!(rows().map(|row| row.al_state).eq([1, 0, 0, 1]));
    assert_eq!(devices(&mut master), Some(1));
    master.drive.elapse(20_000_000);
    assert_eq!(devices(&mut master), Some(3));

    inject(&mut master, &handles[3], FaultKind::LinkDown);
    assert_eq!(devices(&mut master), None);
}

#[test]
fn a_second_axis_in_a_drive_has_its_objects_0x800_higher() {
    let (mut master, handles) =
        build("", &["", "shares_drive_with = 'a'\nstart_counts = 5"]).unwrap();
    master.enter_pre_op();
    inject(&mut master, &handles[1], FaultKind::DriveFault);
    for (index, first, second) in [(0x6064, 0, 5), (0x603F, 0, 0x2310)] {
        assert_eq!(master.upload(index, 0), Ok(first));
        assert_eq!(master.upload(index + 0x800, 0), Ok(second));
    }
    assert_eq!(master.upload(0x1610, 1), Ok(0x6840_0010));
}

#[test]
fn only_the_axes_on_one_base_shake_each_other() {
    let tables = ["", "shares_base_with = 'a'\nbase_coupling = -0.5", ""];
    let (mut master, handles) = build("", &tables).unwrap();
    inject(&mut master, &handles[0], FaultKind::Knock);
    let [struck, shaken, apart] = [0, 1, 2].map(|index| handles[index].snapshot());
    assert!(struck.base_m > 1e-6);
    assert_near(shaken.base_m, -0.5 * struck.base_m, 1e-15);
    assert_near(shaken.ringing_m, 0.5 * struck.ringing_m, 1e-15);
    assert_eq!((apart.base_m, apart.ringing_m), (0.0, 0.0));
}

#[test]
fn an_axis_shares_only_with_an_earlier_one() {
    for table in ["shares_base_with = 'b'", "shares_drive_with = 'z'"] {
        let error = build("", &["", table]).err().unwrap();
        assert!(error.starts_with("axes.b: sim.shares_"), "{error}");
    }
}

#[test]
fn eight_axes_with_cascaded_servos_do_not_allocate() {
    let (mut master, handles) = build("", &["velocity_loop_hz = 120"; 8]).unwrap();
    let mut base = handles[7].base();
    base.stiffness_n_per_m *= 0.9;
    handles[7].set_base(base).unwrap();
    handles[7].knock(0, 1e-5).unwrap();
    let allocations = allocation_counter::measure(|| {
        (0..50).for_each(|_| master.drive.next_cycle(1_000_000));
    });
    assert_eq!((allocations.count_total, allocations.count_current), (0, 0));
    assert!(handles[7].snapshot().ringing_m > 5e-6);
}

#[test]
fn the_true_modes_are_the_configured_ones_unless_stated() {
    let further_hz = |sim_table: &str| {
        let config = Config::parse(&format!(
            "limits = {{ velocity_m_per_s = 1, acceleration_m_per_s2 = 10 }}
            sim = {{ {sim_table} }}
            [resonance]
            slider_mass_kg = 1\nbase_mass_kg = 9\nfrequency_hz = 9\ndamping_ratio = 0.01
            further_modes = [{{ frequency_hz = 20, damping_ratio = 0.02, share = -1.5 }}]"
        ));
        let (_, handles) = crate::daemon::wire::virtual_drive(&config.unwrap()).unwrap();
        let modes = handles[0].base().further_modes;
        modes
            .iter()
            .map(|mode| mode.frequency_hz)
            .collect::<Vec<_>>()
    };
    assert_eq!(further_hz(""), [20.0]);
    assert_eq!(further_hz("second_mode_hz = 30"), [30.0]);
    assert!(further_hz("further_modes = []").is_empty());
}

#[test]
fn a_key_on_the_wrong_level_is_refused() {
    let axis = "[axes.x]
        limits = { velocity_m_per_s = 1, acceleration_m_per_s2 = 10 }
        resonance = { slider_mass_kg = 1, base_mass_kg = 9, frequency_hz = 9, damping_ratio = 0 }";
    let parse = |own, top| Config::parse(&format!("{axis}\nsim = {{ {own} }}\n[sim]\n{top}"));
    assert!(parse("seed = 2, friction_n = 0", "seed = 3\nspeed = 0").is_ok());
    for (own, top, complaint) in [
        ("speed = 1", "", "move it to the top-level [sim]"),
        ("", "friction_n = 0", "as in [axes.x.sim]"),
        ("", "sped = 0", "did you mean `speed`"),
    ] {
        let error = parse(own, top).unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
}

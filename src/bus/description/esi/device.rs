//! A `<Device>` element.

use std::time::Duration;

use super::xml::Element;
use super::{dictionary, process_data};
use crate::bus::description::device::{
    ClockMode, Coe, Description, Fmmu, Protocols, SyncManager, SyncManagerKind, SyncSignal,
    Timeouts,
};

/// All but the identity and the slots, which need the rest of the file.
pub fn read(device: &Element) -> Result<Description, String> {
    let sync_managers = (device.all("Sm").map(sync_manager)).collect::<Result<Vec<_>, _>>()?;
    // A file that a master wrote from its scan of the bus has mailboxes, but names no protocol.
    let has_mailbox = sync_managers
        .iter()
        .any(|it| it.kind == SyncManagerKind::MailboxOut);
    let assumed = (has_mailbox && device.at("Mailbox").is_none()).then(Coe::default);
    let coe = device.at("Mailbox/CoE").map(|coe| Coe {
        pdo_assign: coe.flag("PdoAssign"),
        pdo_config: coe.flag("PdoConfig"),
        complete_access: coe.flag("CompleteAccess"),
    });
    let dictionaries = device.all("Profile").flat_map(|it| it.all("Dictionary"));
    let mut registers = Vec::new();
    for register in [0x0400, 0x0410, 0x0420] {
        let value = device.number_at(&format!("ESC/Reg{register:04X}"))?;
        registers.extend(value.map(|value: u16| (register, value)));
    }
    let timeout = |path| -> Result<_, String> {
        let milliseconds = device.number_at::<u32>(&format!("Info/{path}Timeout"))?;
        Ok(milliseconds.map(|it| Duration::from_millis(it.into())))
    };
    Ok(Description {
        profiles: profiles(device)?,
        mailbox: Protocols {
            coe: coe.or(assumed),
            soe: device.at("Mailbox/SoE").is_some(),
        },
        sync_managers,
        fmmus: device.all("Fmmu").map(fmmu).collect(),
        pdos: process_data::pdos(device, &Default::default())?,
        dictionary: dictionary::read(dictionaries, Element::number)?,
        clock_modes: (device.all_at("Dc", "OpMode").map(clock_mode)).collect::<Result<_, _>>()?,
        init_commands: process_data::init_commands(device, &Default::default())?,
        registers,
        timeouts: Timeouts {
            pre_op: timeout("StateMachine/Timeout/Preop")?,
            safe_op_and_op: timeout("StateMachine/Timeout/SafeopOp")?,
            mailbox_response: timeout("Mailbox/Timeout/Response")?,
        },
        use_lrd_lwr: device.required("Type")?.flag("UseLrdLwr"),
        ..Description::default()
    })
}

/// Of a device or a module.
pub fn profiles(parent: &Element) -> Result<Vec<(u16, u16)>, String> {
    let mut profiles = Vec::new();
    for profile in parent.all("Profile") {
        let channels = profile.all("ChannelInfo").chain(profile.all("SubDevice"));
        for channel in std::iter::once(profile).chain(channels) {
            // Some vendors give the whole of 0x1000 as the number.
            if let Some(number) = channel.number_at::<u32>("ProfileNo")? {
                let additional = channel.number_at("AddInfo")?.unwrap_or(number >> 16);
                profiles.push((number as u16, additional as u16));
            }
        }
    }
    Ok(profiles)
}

fn sync_manager(element: &Element) -> Result<SyncManager, String> {
    let start = element.number_of("StartAddress")?.unwrap_or(0);
    let control = element.number_of("ControlByte")?.unwrap_or(0);
    let max_bytes = element.number_of("MaxSize")?;
    let kind = match element.text() {
        "MBoxOut" => SyncManagerKind::MailboxOut,
        "MBoxIn" => SyncManagerKind::MailboxIn,
        "Outputs" => SyncManagerKind::Outputs,
        "Inputs" => SyncManagerKind::Inputs,
        "" if start != 0 => SyncManagerKind::from_control(control),
        _ => SyncManagerKind::Unused,
    };
    Ok(SyncManager {
        kind,
        start,
        default_bytes: element.number_of("DefaultSize")?.or(max_bytes).unwrap_or(0),
        max_bytes,
        control,
        enabled: element.flag("Enable") || element.attribute("Enable").is_none(),
    })
}

fn fmmu(element: &Element) -> Fmmu {
    match element.text() {
        "Outputs" => Fmmu::Outputs,
        "Inputs" => Fmmu::Inputs,
        "MBoxState" => Fmmu::MailboxState,
        _ => Fmmu::Unused,
    }
}

fn clock_mode(mode: &Element) -> Result<ClockMode, String> {
    let signal = |number: u8| -> Result<_, String> {
        let cycle = format!("CycleTimeSync{number}");
        let factor = mode.at(&cycle).map(|it| it.number_of("Factor"));
        let shift_ns = mode.number_at::<i64>(&format!("ShiftTimeSync{number}"))?;
        Ok(SyncSignal {
            cycle_ns: mode.number_at(&cycle)?.unwrap_or(0),
            factor: factor.transpose()?.flatten().unwrap_or(0),
            // In hex, a negative shift is written as its two's complement.
            shift_ns: shift_ns.unwrap_or(0) as i32,
        })
    };
    Ok(ClockMode {
        name: mode.at("Name").map(Element::label).unwrap_or_default(),
        assign_activate: mode.number_at("AssignActivate")?.unwrap_or(0),
        sync0: signal(0)?,
        sync1: signal(1)?,
    })
}

//! The ways to get an axis's objects into a device's PDOs, best first. Nothing here touches the bus.

use std::cmp::Reverse;

use crate::bus::coe::objects::{Channel, Numbering, Role};
use crate::bus::description::{Coe, Description, Direction, Entry, Pdo};
use crate::config::{DriveSettings, PdoMode};

/// What a PDO holds on CANopen, and on the drives that have kept its limit.
pub const CAN_PDO_BYTES: u8 = 8;

/// How much an axis needs an object among the process data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    Required,
    /// The axis can run without it, but the mailbox is too slow for it: the force.
    Preferred,
    /// It can go through the mailbox instead.
    Optional,
    /// Unused until the config asks for it. It only decides between fixed PDOs.
    Spare,
}

#[derive(Clone, Copy, Debug)]
pub struct Wanted {
    pub entry: Entry,
    pub need: Need,
}

pub fn need(role: Role, drive: &DriveSettings) -> Need {
    let on_request = |is_asked| {
        if is_asked {
            Need::Required
        } else {
            Need::Spare
        }
    };
    match role {
        Role::Target | Role::ControlWord | Role::Position | Role::StatusWord => Need::Required,
        Role::VelocityOffset => on_request(drive.velocity_offset_per_m_per_s.is_some()),
        Role::ForceOffset => on_request(drive.force_feed_forward),
        Role::DigitalInputs => on_request(drive.limit_switches),
        Role::Force => Need::Preferred,
        Role::Mode | Role::ModeDisplay | Role::ErrorCode | Role::PositionInvalid => Need::Optional,
    }
}

/// Whether the dictionary in an ESI file rules mapping `entry` out. Some list only a part of what
/// the drive has, so a missing object counts only where the axis's status word is listed.
pub fn is_unmappable(
    description: &Description,
    channel: &Channel,
    entry: Entry,
    direction: Direction,
) -> bool {
    let Some(dictionary) = &description.dictionary else {
        return false;
    };
    let status = channel
        .object(Role::StatusWord)
        .and_then(|it| dictionary.get(it));
    let is_in_pdo = description
        .pdos
        .iter()
        .any(|it| it.entries.contains(&entry));
    !is_in_pdo
        && status.is_some_and(|it| it.maps_to_inputs)
        && dictionary
            .get(entry.object)
            .is_none_or(|it| !it.is_mappable(direction))
}

/// What one axis wants in one direction.
#[derive(Clone, Debug)]
pub struct PdoRequest {
    pub channel: u8,
    /// The PDOs that the config lists for it.
    pub listed: Vec<u16>,
    /// What is required comes first, and then the wider objects, which keeps all aligned.
    pub wanted: Vec<Wanted>,
}

impl PdoRequest {
    /// The size of all that would be mapped.
    pub fn bits(&self) -> usize {
        let wanted = self.wanted.iter().filter(|it| it.need < Need::Spare);
        wanted.map(|it| usize::from(it.entry.bits)).sum()
    }
}

/// What the config says for all axes of a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PdoKeys {
    pub mode: Option<PdoMode>,
    pub max_bytes: Option<u8>,
}

/// One way to try.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Attempt {
    /// Assign these PDOs for each axis, as they are.
    Assign(Vec<Vec<u16>>),
    /// Write the PDOs' contents, with at most so many bytes in each.
    Map(Option<u8>),
}

/// The PDOs of one direction, as the device has them now.
#[derive(Clone, Debug)]
pub struct Pdos {
    pub direction: Direction,
    /// The sync manager that takes the axes' PDOs.
    pub sync_manager: u8,
    /// By their index.
    pub all: Vec<Pdo>,
    pub assigned: Vec<u16>,
    /// What the direction's further sync managers carry.
    pub elsewhere: Vec<Entry>,
    pub coe: Coe,
    pub numbering: Numbering,
}

impl Pdos {
    pub fn get(&self, index: u16) -> Option<&Pdo> {
        self.all.iter().find(|pdo| pdo.index == index)
    }

    pub fn entries(&self, pdos: &[u16]) -> Vec<Entry> {
        let pdos = pdos.iter().filter_map(|&index| self.get(index));
        let own = pdos.flat_map(|pdo| &pdo.entries);
        own.chain(&self.elsewhere).copied().collect()
    }

    /// The first required object that `pdos` lack.
    pub fn lack(&self, pdos: &[u16], requests: &[PdoRequest]) -> Option<Entry> {
        let held = self.entries(pdos);
        let required = requests
            .iter()
            .flat_map(|it| &it.wanted)
            .filter(|it| it.need == Need::Required);
        // A wrong width is reported later, with the details.
        required
            .map(|it| it.entry)
            .find(|entry| held.iter().all(|it| it.object != entry.object))
    }

    /// Fixed PDOs are sure to work, so they come first if they hold the preferred objects too. The
    /// EEPROM's flags only set the order, since many drives allow more than those say.
    pub fn attempts(&self, requests: &[PdoRequest], keys: PdoKeys) -> Vec<Attempt> {
        let is_listed = requests.iter().any(|it| !it.listed.is_empty());
        let cover =
            |only_fixed, least| self.cover(requests, only_fixed, least).map(Attempt::Assign);
        let present = (!is_listed && self.lack(&self.assigned, requests).is_none()).then(|| {
            let mut each = vec![Vec::new(); requests.len()];
            for &pdo in &self.assigned {
                let owner = requests
                    .iter()
                    .position(|it| Some(it.channel) == self.owner(pdo));
                each[owner.unwrap_or(0)].push(pdo);
            }
            Attempt::Assign(each)
        });
        let as_they_are = [cover(false, Need::Optional), cover(false, Need::Required)];
        let mut mapped = [Some(Attempt::Map(keys.max_bytes)), None];
        if keys.max_bytes.is_none() {
            mapped[1] = Some(Attempt::Map(Some(CAN_PDO_BYTES)));
            mapped.rotate_left(self.seems_can_sized(requests).into());
        }
        let order = match keys.mode {
            Some(PdoMode::Map) => mapped.to_vec(),
            None if keys.max_bytes.is_some() => mapped.to_vec(),
            Some(PdoMode::Fixed) => [&[present][..], &as_they_are].concat(),
            None if is_listed => [&mapped[..], &as_they_are, &[present]].concat(),
            None => {
                let is_rigid = !self.coe.pdo_assign && !self.coe.pdo_config;
                let fixed = self.cover(requests, self.coe.pdo_config, Need::Optional);
                let fixed = fixed.filter(|each| self.holds_preferred(&each.concat(), requests));
                let sure = match is_rigid && present.is_some() {
                    true => present
                        .clone()
                        .filter(|_| self.holds_preferred(&self.assigned, requests)),
                    false => fixed.map(Attempt::Assign),
                };
                [&[sure][..], &mapped, &as_they_are, &[present]].concat()
            }
        };
        let mut attempts = Vec::new();
        for attempt in order.into_iter().flatten() {
            if !attempts.contains(&attempt) {
                attempts.push(attempt);
            }
        }
        attempts
    }

    fn holds_preferred(&self, pdos: &[u16], requests: &[PdoRequest]) -> bool {
        let (held, mut wanted) = (
            self.entries(pdos),
            requests.iter().flat_map(|it| &it.wanted),
        );
        wanted.all(|it| it.need > Need::Preferred || held.contains(&it.entry))
    }

    /// Whether the PDOs that can be written hold 8 bytes at most, and enough go together to take
    /// all that is wanted. No description states such a limit, and not every drive names it in an
    /// abort.
    fn seems_can_sized(&self, requests: &[PdoRequest]) -> bool {
        let most_bits = 8 * usize::from(CAN_PDO_BYTES);
        let writable: Vec<_> = self.all.iter().filter(|pdo| !pdo.fixed).collect();
        let needed: usize = requests
            .iter()
            .map(|it| it.bits().div_ceil(most_bits))
            .sum();
        let is_alone = |pdo: &&Pdo| writable.iter().any(|it| it.conflicts_with(pdo));
        (requests.len() + 1..=writable.len()).contains(&needed)
            && writable
                .iter()
                .all(|pdo| pdo.bits() <= most_bits && !is_alone(pdo))
    }

    /// Whether every PDO that can be written has an even length, as some drives demand.
    pub fn are_even(&self) -> bool {
        self.all
            .iter()
            .all(|pdo| pdo.fixed || pdo.bits().is_multiple_of(16))
    }

    /// The axis whose objects a PDO holds.
    pub fn owner(&self, pdo: u16) -> Option<u8> {
        let mut entries = self.get(pdo)?.entries.iter();
        entries.find_map(|entry| self.numbering.channel_of(entry.object))
    }

    /// Whether a PDO belongs to an axis that the config does not use.
    pub fn is_foreign(&self, pdo: u16, requests: &[PdoRequest]) -> bool {
        self.owner(pdo)
            .is_some_and(|owner| requests.iter().all(|it| it.channel != owner))
    }

    /// What stays assigned when the config lists nothing: the PDOs that the device insists on,
    /// and of those that it has assigned, the fixed ones of no axis and those of its unused axes.
    pub fn kept(&self, requests: &[PdoRequest]) -> Vec<u16> {
        let is_kept = |pdo: &&Pdo| {
            let is_shared = pdo.fixed && !pdo.entries.is_empty() && self.owner(pdo.index).is_none();
            let stays = is_shared || self.is_foreign(pdo.index, requests);
            pdo.mandatory || (stays && self.assigned.contains(&pdo.index))
        };
        let is_unlisted = requests.iter().all(|it| it.listed.is_empty());
        (self
            .all
            .iter()
            .filter(|it| is_unlisted && is_kept(it))
            .map(|it| it.index))
        .collect()
    }

    /// The PDOs to map an axis's objects into: its own, and then empty ones of other axes. An
    /// empty PDO counts as belonging to the axis of the one before it.
    pub fn writable(&self, request: &PdoRequest) -> Vec<u16> {
        let (mut owner, mut candidates) = (0, Vec::new());
        for pdo in &self.all {
            owner = self.owner(pdo.index).unwrap_or(owner);
            if !pdo.fixed && (owner == request.channel || self.owner(pdo.index).is_none()) {
                candidates.push((owner != request.channel, pdo.index));
            }
        }
        candidates.sort_unstable();
        candidates.into_iter().map(|(_, index)| index).collect()
    }

    /// For each axis, PDOs that hold what it requires as they are. Further PDOs are added for
    /// needs down to `least`.
    fn cover(
        &self,
        requests: &[PdoRequest],
        only_fixed: bool,
        least: Need,
    ) -> Option<Vec<Vec<u16>>> {
        let mut taken = self.kept(requests);
        let mut each: Vec<Vec<u16>> = Vec::new();
        for request in requests {
            let start = if each.is_empty() { 0 } else { taken.len() };
            if !request.listed.is_empty() {
                taken.extend(&request.listed);
                each.push(request.listed.clone());
                continue;
            }
            let usable = self.all.iter().filter(|pdo| pdo.fixed || !only_fixed);
            let seeds = usable.clone().filter(|pdo| {
                request
                    .wanted
                    .first()
                    .is_some_and(|it| pdo.entries.contains(&it.entry))
            });
            let sets = (seeds.map(Some).chain([None]))
                .filter_map(|seed| self.extend(&taken, seed, usable.clone(), request, least));
            taken = sets.min_by_key(|set| self.cost(set, request))?;
            taken[start..].sort_unstable();
            each.push(taken[start..].to_vec());
        }
        self.lack(&taken, requests).is_none().then_some(each)
    }

    /// `taken` and `seed`, and for each object that is still missing the PDO that adds the most.
    fn extend<'p>(
        &self,
        taken: &[u16],
        seed: Option<&Pdo>,
        usable: impl Iterator<Item = &'p Pdo> + Clone,
        request: &PdoRequest,
        least: Need,
    ) -> Option<Vec<u16>> {
        let mut set = taken.to_vec();
        set.extend(seed.filter(|it| self.fits(taken, it)).map(|it| it.index));
        for wanted in request.wanted.iter().filter(|it| it.need <= least) {
            if self.entries(&set).contains(&wanted.entry) {
                continue;
            }
            let holders = usable
                .clone()
                .filter(|pdo| pdo.entries.contains(&wanted.entry));
            let gain = |pdo: &Pdo| {
                request
                    .wanted
                    .iter()
                    .filter(|it| it.need <= least && pdo.entries.contains(&it.entry))
                    .count()
            };
            match holders
                .filter(|pdo| self.fits(&set, pdo))
                .min_by_key(|pdo| (Reverse(gain(pdo)), pdo.bits()))
            {
                Some(pdo) => set.push(pdo.index),
                None if wanted.need == Need::Required => return None,
                None => {}
            }
        }
        Some(set)
    }

    /// An EEPROM does not say which PDOs exclude each other, but those that share an object do.
    fn fits(&self, set: &[u16], pdo: &Pdo) -> bool {
        let held = self.entries(set);
        !self.conflicts(set, pdo.index)
            && !pdo
                .entries
                .iter()
                .any(|it| !it.is_padding() && held.contains(it))
    }

    /// Whether `pdo` is in `set` already, or excluded by one that is.
    pub fn conflicts(&self, set: &[u16], pdo: u16) -> bool {
        let excludes = |other: u16| {
            self.get(pdo)
                .zip(self.get(other))
                .is_some_and(|(a, b)| a.conflicts_with(b))
        };
        set.iter().any(|&other| other == pdo || excludes(other))
    }

    /// What a set lacks, how many PDOs it takes, and its size.
    fn cost(&self, set: &[u16], request: &PdoRequest) -> impl Ord + use<> {
        let held = self.entries(set);
        let lacking = request.wanted.iter().filter(|it| !held.contains(&it.entry));
        let lacks = |need| lacking.clone().filter(|it| it.need == need).count();
        let bits: usize = held.iter().map(|it| usize::from(it.bits)).sum();
        (
            lacks(Need::Preferred),
            lacks(Need::Optional),
            set.len(),
            lacks(Need::Spare),
            bits,
        )
    }
}

//! The `[sim.quirks]` table: traits of real drives that the virtual one can take on.

use serde::Deserialize;

use super::object::Object;
use crate::range::within;

/// The `[sim.quirks]` table. In its lists, subindex 0 stands for the whole object.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Quirks {
    /// Objects that the dictionary lacks.
    pub missing: Vec<Object>,
    /// Objects that refuse every write, with no flag in the EEPROM to say so.
    pub read_only: Vec<Object>,
    /// Values after power-on.
    pub values: Vec<(Object, i64)>,
    /// Objects of CiA 402, and where the drive has them instead.
    pub moved: Vec<(Object, Object)>,
    /// Values that must be written before SAFE-OP.
    pub needs: Vec<(Object, i64)>,

    /// Each object has a fixed PDO of its own.
    pub pdo_for_each_object: bool,
    /// The most that a PDO can be mapped with.
    pub max_pdo_bytes: Option<u8>,
    /// A mapped PDO must have an even length.
    pub even_pdo_bytes: bool,

    /// What registers 0x0980 and 0x0981 must hold.
    pub assign_activate: Option<u16>,
    /// SYNC0 must have this period, and SYNC1 carries the cycle.
    pub sync0_ns: Option<u32>,
    /// 0x1C32:01 stays as it was written, whatever the drive follows.
    pub silent_sync_type: bool,
    /// The clock settles this far ahead of the reference clock.
    pub clock_skew_us: u16,

    /// LRW passes the drive untouched, as the EEPROM says.
    pub lrd_lwr_only: bool,
    /// The same, but the EEPROM does not say so.
    pub unflagged_lrd_lwr: bool,
    /// The EEPROM leaves the sync managers of the process data disabled.
    pub disabled_sync_managers: bool,
    /// The EEPROM does not say what the FMMUs are for.
    pub no_fmmu_category: bool,
    /// The EEPROM ends after its header.
    pub no_categories: bool,
    /// SDOs may use complete access.
    pub complete_access: bool,

    /// How long the first mailbox reply in PRE-OP takes.
    pub mailbox_delay_ms: u32,
    /// How long the change from SAFE-OP to OP takes.
    pub op_delay_ms: u32,

    /// Bit 2 of the control word is reserved, so that a quick stop is a shutdown.
    pub no_quick_stop: bool,
}

/// One of the devices in an ESI file.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(untagged, expecting = "expected a device's name or its product code")]
pub enum EsiDevice {
    ProductCode(u32),
    Name(String),
}

impl Quirks {
    #[rustfmt::skip]
    pub(super) fn validate(&self, has_image: bool) -> Result<(), String> {
        if has_image && (self.lrd_lwr_only || self.disabled_sync_managers || self.no_fmmu_category) {
            return Err("sim.quirks cannot change the image in sim.eeprom: leave out lrd_lwr_only, \
                        disabled_sync_managers and no_fmmu_category".into());
        }
        for (object, value) in self.values.iter().chain(&self.needs) {
            let key = format!("the value for {object} in sim.quirks");
            within(&key, *value, i32::MIN.into()..=i64::from(u32::MAX))?;
        }
        within("sim.quirks.max_pdo_bytes", self.max_pdo_bytes, 4..=254)?;
        within("sim.quirks.sync0_ns", self.sync0_ns, 1_000..=10_000_000)?;
        within("sim.quirks.mailbox_delay_ms", self.mailbox_delay_ms, 0..=60_000)?;
        within("sim.quirks.op_delay_ms", self.op_delay_ms, 0..=60_000)
    }
}

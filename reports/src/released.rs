//! The paths of the first release, when every record was of a Modbus slave. Only this file knows the runner.
//!
//! The functions are inline, so that only a program which calls them pays for compiling them.

use std::path::{Path, PathBuf};

use mbspec_runner::modbus_slave::ModbusSlave;
use mbspec_runner::modbus_slave::record::Header;

use crate::{ReportError, Verification, overview};

#[deprecated = "use `overview::Overview`, with the protocol"]
pub type Overview = overview::Overview<ModbusSlave>;

#[deprecated = "use `overview::Group`, with the protocol"]
pub type Group = overview::Group<ModbusSlave>;

#[deprecated = "use `render::write_reports`, with the protocol"]
#[inline]
pub fn write_reports(folder: &Path, with_pdf: bool) -> Result<overview::Overview<ModbusSlave>, ReportError> {
    crate::render::write_reports(folder, with_pdf)
}

#[deprecated = "use `verify::verify`, with the protocol"]
#[inline]
pub fn verify(folder: &Path) -> Result<Verification, ReportError> {
    crate::verify::verify::<ModbusSlave>(folder)
}

#[deprecated = "use `join::join`, with the protocol"]
pub fn join<E: From<ReportError>>(
    parts: &[PathBuf],
    make_folder: impl FnOnce(&Header) -> Result<PathBuf, E>,
) -> Result<PathBuf, E> {
    crate::join::join(parts, make_folder)
}

pub mod baseline {
    pub use crate::baselines::{Change, Comparison, LIMIT_MEBIBYTES};

    #[deprecated = "use `baselines::Baseline`, with the protocol"]
    pub type Baseline = crate::baselines::Baseline<super::ModbusSlave>;
}

pub mod explain {
    use mbspec_record::Finding;
    use mbspec_record::explain::Explain;
    pub use mbspec_record::text::duration;
    use mbspec_runner::modbus_slave::ModbusSlave;
    pub use mbspec_runner::modbus_slave::explain::{lost, reply, request, request_in_words};
    use mbspec_runner::modbus_slave::record::{CaseRecord, Header};

    type Profile = <ModbusSlave as Explain>::Profile;

    #[deprecated = "use `findings::finding`"]
    #[inline]
    pub fn finding(profile: &Profile, header: &Header, case: &CaseRecord, finding: &Finding) -> String {
        crate::findings::finding(profile, header, case, finding)
    }

    #[deprecated = "use `findings::rerun`"]
    #[inline]
    pub fn rerun(header: &Header, case: &CaseRecord) -> String {
        crate::findings::rerun(header, case)
    }
}

//! What a stored backup is called: `quorate-20300131T000000.000Z-CLUSTER.backup`.

use std::fmt;

use crate::base::time::{parse_time, precise};

/// Names sort by time, as text and as values.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct BackupName {
    pub started_at_ms: u64,
    pub cluster_id: String,
}

impl BackupName {
    /// Takes only the one spelling, so that a name which parses is the name of the object.
    pub fn parse(text: &str) -> Option<Self> {
        let (time, cluster_id) = text.strip_prefix("quorate-")?.strip_suffix(".backup")?.split_once('-')?;
        let [year, month, day_and_hour, minute, rest] = [0..4, 4..6, 6..11, 11..13, 13..20].map(|at| time.get(at));
        let time = format!("{}-{}-{}:{}:{}", year?, month?, day_and_hour?, minute?, rest?);
        let name = Self { started_at_ms: parse_time("", &time).ok()?.0, cluster_id: cluster_id.to_owned() };
        let is_id = cluster_id.len() == 32 && cluster_id.bytes().all(|byte| byte.is_ascii_hexdigit());
        (is_id && name.to_string() == text).then_some(name)
    }
}

impl fmt::Display for BackupName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "quorate-{}-{}.backup", precise(self.started_at_ms).replace(['-', ':'], ""), self.cluster_id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_has_one_spelling() {
        let text = "quorate-19700102T030405.006Z-0123456789abcdef0123456789abcdef.backup";
        let name = BackupName::parse(text).unwrap();
        assert_eq!((name.started_at_ms, name.to_string().as_str()), (97_445_006, text));
        for (from, to) in
            [(".backup", ".backup.1"), ("T", "t"), ("Z", "Z0"), ("0102", "0132"), ("19", "é"), ("f.", ".")]
        {
            assert_eq!(BackupName::parse(&text.replace(from, to)), None, "{to}");
        }
    }
}

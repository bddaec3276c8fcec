//! Clusters with the settings that many stories need.

/// For stories about people: mail is printed, anyone may make a tenant, and nothing is rate-limited.
pub mod with_mail {
    use quorate_harness::Blueprint;

    pub fn one_node() -> Blueprint {
        adjusted(crate::one_node())
    }

    pub fn three_nodes() -> Blueprint {
        adjusted(crate::three_nodes())
    }

    fn adjusted(blueprint: Blueprint) -> Blueprint {
        let blueprint = blueprint.switch("--print-mail").switch("--onboarding");
        blueprint.flag("--sign-in-limit", 0).flag("--callback-limit", 0).flag("--request-limit", 0)
    }
}

/// For stories about services: nodes may call servers on loopback, and nothing is rate-limited.
pub mod with_loopback {
    use quorate_harness::Blueprint;

    pub fn one_node() -> Blueprint {
        adjusted(crate::one_node())
    }

    pub fn three_nodes() -> Blueprint {
        adjusted(crate::three_nodes())
    }

    fn adjusted(blueprint: Blueprint) -> Blueprint {
        blueprint.flag("--outbound-allow", "127.0.0.0/8").flag("--sign-in-limit", 0).flag("--request-limit", 0)
    }
}

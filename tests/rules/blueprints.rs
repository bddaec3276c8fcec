//! Nodes with the settings that many stories need.

pub mod with_mail {
    use quorate_actors::Launch;

    pub fn one_node() -> crate::Blueprint {
        crate::one_node().for_people()
    }
}

pub mod with_loopback {
    use quorate_actors::Launch;

    pub fn one_node() -> crate::Blueprint {
        crate::one_node().for_services()
    }
}

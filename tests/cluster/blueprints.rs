//! Clusters with the settings that many stories need.

pub mod with_mail {
    use quorate_actors::Launch;
    use quorate_harness::Blueprint;

    pub fn one_node() -> Blueprint {
        crate::one_node().for_people()
    }

    pub fn three_nodes() -> Blueprint {
        crate::three_nodes().for_people()
    }
}

pub mod with_loopback {
    use quorate_actors::Launch;
    use quorate_harness::Blueprint;

    pub fn one_node() -> Blueprint {
        crate::one_node().for_services()
    }

    pub fn three_nodes() -> Blueprint {
        crate::three_nodes().for_services()
    }
}

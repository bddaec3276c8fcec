use super::*;

impl World {
    /// The formats that the last command and a snapshot say.
    pub(super) fn formats(&self) -> (u32, u32) {
        let first = Record::decode(exported(&self.state)[0].as_slice()).unwrap();
        let Some(record::Kind::Header(header)) = first.kind else { panic!("{first:?}") };
        (Command::decode(self.log.last().unwrap().0.as_slice()).unwrap().format, header.format)
    }
}

#[test]
fn a_snapshot_says_the_second_format_only_while_it_holds_something_of_it() {
    let mut world = World::new();
    let id = world.open("web", "ada").unwrap();
    world.end(admin(), id).unwrap();
    assert_eq!(world.formats(), (1, 1));

    world.prefer(admin(), "eu-west").unwrap();
    assert_eq!(world.formats(), (2, 2));

    world.prefer(admin(), "").unwrap();
    assert_eq!(world.formats(), (2, 1));
}

#[test]
fn a_snapshot_from_a_newer_release_is_refused() {
    let header = Header { format: FORMAT + 1, ..Default::default() };
    let result = Importer::default().add(&Record { kind: Some(record::Kind::Header(header)) }.encode_to_vec());
    assert!(matches!(result, Err(Undecodable::Newer)), "{result:?}");
}

#[test]
fn what_a_session_can_do_without_needs_the_second_format_and_can_be_shed() {
    let token = Some(SignedToken { digest: vec![7; 16], ..Default::default() });
    let open = Kind::OpenSession(OpenSession { token: token.clone(), ..Default::default() });
    let consented = Kind::OpenSession(OpenSession { needs_consent: true, ..Default::default() });
    let ended = Kind::EndSession(EndSession { names_subject: true, ..Default::default() });
    for mut command in [open, consented, ended, Kind::Refresh(Refresh { token, ..Default::default() })] {
        assert_eq!(format_of(&command), 2);
        crate::shed_optional(&mut command);
        assert_eq!(format_of(&command), 1);
    }
}

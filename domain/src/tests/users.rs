use super::*;

impl World {
    fn import(&mut self, user: User) -> Result<Outcome, Refusal> {
        self.run(admin(), Kind::CreateUsers(CreateUsers { tenant: "default".into(), users: vec![user], max_users: 9 }))
    }

    fn id_named(&self, name: &str) -> Option<String> {
        View::new(&self.state).tenant("default")?.user_named(name).map(|user| user.id.clone())
    }
}

fn at(id: &str, email: &str) -> User {
    User { id: id.into(), profile: Some(Profile { email: email.into(), ..Default::default() }), ..Default::default() }
}

#[test]
fn two_spellings_can_be_two_users_as_in_release_1_and_then_each_finds_only_its_own() {
    let [composed, decomposed, punycode] =
        ["zo\u{eb}@\u{fc}.example", "zoe\u{308}@\u{fc}.example", "zoë@xn--tda.example"];
    let mut world = World::new();
    world.import(at("first", composed)).unwrap();
    assert_eq!([decomposed, punycode].map(|name| world.id_named(name).unwrap()), ["first", "first"]);

    world.import(at("second", decomposed)).unwrap();
    assert_eq!([composed, decomposed].map(|name| world.id_named(name).unwrap()), ["first", "second"]);
    assert_eq!(world.id_named(punycode), None);

    world.change(admin(), "default", "first", change_user::Change::Delete(Default::default())).unwrap();
    assert_eq!([composed, punycode].map(|name| world.id_named(name).unwrap()), ["second", "second"]);
}

#[test]
fn only_a_hash_or_an_authenticator_that_release_1_would_misread_needs_the_second_format() {
    let plain = User { locked: true, otp: Some(Otp::default()), password: Some(Password::default()), ..at("a", "") };
    let foreign = Some(Password { foreign: true, ..Default::default() });
    let unusual = Some(Otp { parameters: Some(OtpParameters::default()), ..Default::default() });

    for (user, format) in
        [(User { password: foreign, ..plain.clone() }, 2), (User { otp: unusual, ..plain.clone() }, 2), (plain, 1)]
    {
        let mut world = World::new();
        world.import(user).unwrap();
        assert_eq!(world.formats(), (format, format));
    }
}

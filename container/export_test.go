package container

const RaceEnabled = raceEnabled

package evolve

// Declaration adds to a program's rules. The zero value adds nothing.
type Declaration struct{ declare func(*Rules) error }

// Declare returns the declaration that f makes.
func Declare(f func(*Rules) error) Declaration { return Declaration{f} }

// RulesOf returns what some declarations, or values of a type that is defined as one, come to.
func RulesOf[D ~struct{ declare func(*Rules) error }](all []D) (rules Rules, _ error) {
	for _, d := range all {
		declare := Declaration(d).declare
		if declare == nil {
			continue
		}
		if err := declare(&rules); err != nil {
			return rules, err
		}
	}
	return rules, nil
}

package stack

// State returns this interface's part of [Stack.Snapshot].
func (i *Interface) State() InterfaceState {
	for _, state := range i.stack.Snapshot() {
		if state.Name == i.Name() {
			return state
		}
	}
	return InterfaceState{}
}

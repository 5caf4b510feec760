package errs

// TooLongError is how a transport refuses a read that it may not split. It tells
// package register what would fit.
type TooLongError struct {
	Most uint16 // registers or bits in one read
	Err  error
}

func (e *TooLongError) Error() string { return e.Err.Error() }

// Unwrap returns the refusal in words.
func (e *TooLongError) Unwrap() error { return e.Err }

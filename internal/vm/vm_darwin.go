package vm

// discardZeroes is false because MADV_DONTNEED is only a hint here.
const discardZeroes = false
